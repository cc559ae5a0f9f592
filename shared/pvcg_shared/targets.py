"""A user's own Python function, named as "module:function" in a local file."""

import importlib
import importlib.util
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import PlainValidator

from pvcg_shared.errors import InputError


def _check(target: object) -> object:
    if callable(target) or (isinstance(target, str) and all(target.partition(":"))):
        return target
    raise ValueError('must have the form "module:function"')


Target = Annotated[Any, PlainValidator(_check)]


class _SearchPath:
    """A target's folder is on `sys.path`, since the function may import its neighbours."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._borrowers = 0
        self._lent: list[str] = []

    def add(self, folder: str) -> None:
        with self._lock:
            if folder not in sys.path:
                sys.path.append(folder)
                if self._borrowers:
                    self._lent.append(folder)

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Folders added meanwhile are taken off again, once no thread is within this."""
        with self._lock:
            self._borrowers += 1
        try:
            yield
        finally:
            with self._lock:
                self._borrowers -= 1
                if not self._borrowers:
                    sys.path[:] = [folder for folder in sys.path if folder not in self._lent]
                    self._lent.clear()


search_path = _SearchPath()


def load_target(target: str | Callable[..., Any], directory: str) -> Callable[..., Any]:
    """Look in `directory` first, then among the installed packages."""
    if callable(target):
        return target
    module, _, attribute = target.partition(":")
    search_path.add(str(Path(directory).resolve()))
    try:
        function: object = reduce(getattr, attribute.split("."), _module(module, directory))
    except Exception as error:  # importing runs the user's code, which may raise anything
        raise InputError(f"cannot load target {target!r}: {error}") from None
    if not callable(function):
        raise InputError(f"target {target!r} is not a function")
    return function


@cache
def _module(name: str, directory: str) -> ModuleType:
    folder = Path(directory).resolve()
    file = folder / f"{name}.py"
    # By path, so that two markets may each have their own costs.py.
    spec = importlib.util.spec_from_file_location(f"_pvcg_{len(sys.modules)}_{name}", file)
    if not (file.is_file() and spec and spec.loader):
        return importlib.import_module(name)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def whereabouts(error: BaseException) -> str:
    """An exception's type and place. Its message is left out, since that may quote a cost."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
