"""Writes the manual's command and Python references from the code."""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer
from pydantic import BaseModel

import pvcg
import pvcg.cli
import pvcg_supplier
import pvcg_supplier.cli

DOCS = Path(__file__).resolve().parents[2] / "docs"
_NOTICE = "<!-- scripts/reference writes this page from the code. -->"
_MODULE = re.compile(r"\b(?:[a-z_]+\.)+(?=[A-Za-z])")  # in an annotation
_COLUMNS = re.compile(r"\w+  ")  # begins a paragraph that is set out as a table


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "Each command also explains itself, with `--help`."
    for name, app in (("pvcg", pvcg.cli.app), ("pvcg-supplier", pvcg_supplier.cli.app)):
        yield from _command(name, typer.main.get_command(app))


def _command(name: str, command: Any) -> Iterator[str]:
    shown = [each for each in command.params if not getattr(each, "hidden", False)]
    yield f"{'##' if name.count(' ') == 0 else '###'} {name}"
    yield from filter(None, [inspect.cleandoc(command.help or ""), command.epilog])
    yield _table(["Argument", "Meaning"], [_parameter(each) for each in shown])
    for word, each in getattr(command, "commands", {}).items():
        if not each.hidden:
            yield from _command(f"{name} {word}", each)


def _parameter(parameter: Any) -> list[str]:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return [f"`{value}`", parameter.help or ""]
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    default = parameter.show_default if isinstance(parameter.show_default, str) else None
    if not parameter.is_flag:
        flags, default = f"{flags} {value}", default or parameter.default
    words = [parameter.help or "", f"Default: `{default}`." * (default is not None)]
    return [f"`{flags}`", " ".join(filter(None, words))]


def python() -> Iterator[str]:
    yield "# Python reference"
    yield "[What is public in Python](python.md) has examples, and says what stays stable."
    for package in (pvcg, pvcg_supplier):
        yield f"## {package.__name__}"
        members = {name: getattr(package, name) for name in package.__all__}
        for name in sorted(members, key=lambda name: (name[0].isupper(), name)):
            yield f"### {package.__name__}.{name}"
            yield from _member(name, members[name])


def _member(name: str, member: Any) -> Iterator[str]:
    if not inspect.isclass(member):
        yield from _function(name, member)
        return
    yield inspect.cleandoc(member.__doc__ or "")
    if issubclass(member, BaseModel):
        fields = member.model_fields.items()
        rows = [[f"`{key}`", f"`{_type(f.annotation)}`", f.description or ""] for key, f in fields]
        yield _table(["Field", "Type", "Meaning"], rows)
    elif issubclass(member, Exception):
        yield f"A kind of `{member.__base__.__name__}`."
    for key, each in vars(member).items():
        is_made_by_users = key == "__init__" and member in (pvcg.Client, pvcg.Sampler)
        if is_made_by_users or not key.startswith(("_", "model_")):
            yield from _method(name if is_made_by_users else f"{name}.{key}", each)


def _method(name: str, member: Any) -> Iterator[str]:
    if isinstance(member, property):
        yield f"`{name}`: {inspect.getdoc(member) or 'an attribute.'}"
    elif inspect.isfunction(function := getattr(member, "__func__", member)):
        yield from _function(name, function, is_method=True)


def _function(name: str, function: Any, is_method: bool = False) -> Iterator[str]:
    """With no annotations but the result's, which keeps a signature readable."""
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    bare = inspect.Signature(parameters[is_method:])
    result = _type(signature.return_annotation)
    line = re.sub(r"<function .*? at \w+>", "...", f"{name}{bare}")
    yield f"```py\n{line}{f' -> {result}' * (result != 'None')}\n```"
    for paragraph in inspect.cleandoc(function.__doc__ or "").split("\n\n"):
        yield f"```text\n{paragraph}\n```" if _COLUMNS.match(paragraph) else paragraph


def _type(annotation: Any) -> str:
    """Without modules and validators, and alike on every version of Python."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(parts[0])
    if origin in (Union, UnionType, Literal):
        return " or ".join(map(repr if origin is Literal else _type, parts))
    if origin:
        return f"{origin.__name__}[{', '.join(map(_type, parts))}]"
    name = getattr(annotation, "__name__", str(annotation))
    return _MODULE.sub("", name.replace("NoneType", "None").replace("Ellipsis", "..."))


def _table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = [[" ".join(cell.split()).replace("|", "/") for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells) if rows else ""


def main(folder: Path) -> None:
    for name, page in (("commands.md", commands()), ("reference.md", python())):
        (folder / name).write_text("\n\n".join(filter(None, [_NOTICE, *page])) + "\n", "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DOCS)
