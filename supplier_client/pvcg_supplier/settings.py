"""A supplier's settings, from a file, the environment and flags, in rising order of rank."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pvcg_shared.costs import FileOptions, Offer
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, Token, parse
from pvcg_shared.serving import Listener, prepare_process, serve_app
from pvcg_shared.tables.text import read_document
from pvcg_shared.wire import MAX_REPORTS
from pvcg_supplier.agent import Agent
from pvcg_supplier.app import create_app
from pvcg_supplier.records import DEFAULT_STATE, Records

_JSON_VALUED = ("capacity", "cost", "noise", "seed")


class SupplierSettings(Offer, FileOptions, Listener):
    name: Name = "supplier"
    token: Token
    port: Annotated[int, Field(ge=0, le=65535)] = 8001
    state: Path = DEFAULT_STATE
    max_reports: Annotated[int, Field(ge=1)] = MAX_REPORTS
    seed: int | None = None

    def agent(self) -> Agent:
        return Agent(self.name, self, self.token, Records(self.state), self.max_reports, self.seed)


def load_settings(file: Path | None, flags: dict[str, Any]) -> SupplierSettings:
    data = read_document(file) if file else {}
    base = file.parent if file else Path()
    for key in ("state", "tls_cert", "tls_key", "tls_client_ca"):
        if isinstance(data.get(key), str):
            data[key] = base / data[key]
    found = {key: os.environ.get(f"PVCG_SUPPLIER_{key.upper()}") for key in _KEYS}
    overrides = {key: value for key, value in found.items() if value} | flags
    data |= {key: _decoded(key, value) for key, value in overrides.items()}
    if "token" not in data:
        raise InputError("token is required: set PVCG_SUPPLIER_TOKEN, or token in the file")
    settings = parse(SupplierSettings, data, str(file or ""))
    return settings.located(Path() if "cost" in overrides else base, settings)


_KEYS = tuple(SupplierSettings.model_fields)


def _decoded(key: str, value: Any) -> Any:
    if key not in _JSON_VALUED or not isinstance(value, str):
        return value
    try:
        return json.loads(value)
    except ValueError:
        example = '{"kind": "quadratic", "quadratic": 2}' if key == "cost" else "4"
        raise InputError(f"{key} must be JSON, such as {example}") from None


def run_supplier(settings: SupplierSettings) -> None:
    prepare_process()
    agent = settings.agent()
    serve_app(create_app(lambda _: agent), settings)
