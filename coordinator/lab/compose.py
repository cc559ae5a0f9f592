"""Writes a market as a Compose project: a container for the coordinator and each supplier."""

import json
import os
import secrets
from pathlib import Path
from typing import Any

import yaml

from coordinator.auctions.market import Market, Supplier
from coordinator.lab.stack import request_body
from coordinator.revenue.specs import PythonRevenue
from shared.costs import PythonCost
from shared.errors import InputError

_HEADER = "# Written by `pvcg compose`. The secrets are in .env, which must stay private.\n"
_CHECKOUT = Path(__file__).resolve().parents[2]


def write_project(market: Market, folder: Path) -> None:
    """Secrets that are already in the folder's .env are kept, since the volumes depend on them."""
    kinds = [market.revenue, *(supplier.cost for supplier in market.suppliers)]
    if any(isinstance(kind, PythonCost | PythonRevenue) for kind in kinds):
        raise InputError("kind 'python' needs an image of your own, with that code in it")
    folder.mkdir(parents=True, exist_ok=True)
    source = os.path.relpath(_CHECKOUT, folder) if (_CHECKOUT / "Dockerfile").exists() else None
    document = yaml.safe_dump(_project(market, source), sort_keys=False, width=100)
    (folder / "docker-compose.yml").write_text(_HEADER + document)
    (folder / "auction.json").write_text(json.dumps(request_body(market.terms()), indent=2) + "\n")
    names = ["PVCG_OPERATOR_TOKEN", "PVCG_SECRET_KEY", "POSTGRES_PASSWORD"]
    names += [f"SUPPLIER_{k + 1}_TOKEN" for k in range(len(market.suppliers))]
    with open(os.open(folder / ".env", os.O_CREAT | os.O_RDWR, 0o600), "r+") as file:
        text = file.read()
        known = {line.partition("=")[0] for line in text.splitlines()}
        file.write("\n" * (text[-1:] not in ("", "\n")))
        file.writelines(f"{name}={secrets.token_hex(24)}\n" for name in names if name not in known)


def _secret(name: str) -> str:
    return f"${{{name}:?unset}}"


def _literal(text: str) -> str:
    return text.replace("$", "$$")


def _project(market: Market, source: str | None) -> dict[str, Any]:
    numbered = list(enumerate(market.suppliers, 1))
    roster = [
        {
            "name": _literal(supplier.name),
            "url": f"http://supplier-{k}:8001",
            "token": _secret(f"SUPPLIER_{k}_TOKEN"),
        }
        for k, supplier in numbered
    ]
    arguments = {"BASE_IMAGE": "${PVCG_BASE_IMAGE:-python:3.11-slim}"}
    coordinator = {
        **({"build": {"context": source, "args": arguments}} if source else {}),
        **_container("data"),
        "ports": ["127.0.0.1:${PVCG_PORT:-8000}:8000"],
        "environment": {
            "PVCG_OPERATOR_TOKEN": _secret("PVCG_OPERATOR_TOKEN"),
            "PVCG_SECRET_KEY": _secret("PVCG_SECRET_KEY"),
            "PVCG_SUPPLIERS": json.dumps(roster),
        },
    }
    services = {f"supplier-{k}": _supplier(k, supplier) for k, supplier in numbered}
    volumes: dict[str, Any] = {name: {} for name in ("data", *services)}
    return {"services": {"coordinator": coordinator, **services}, "volumes": volumes}


def _container(volume: str) -> dict[str, Any]:
    image = "${PVCG_IMAGE:-pvcg:local}"
    return {"image": image, "restart": "unless-stopped", "volumes": [f"{volume}:/data"]}


def _supplier(number: int, supplier: Supplier) -> dict[str, Any]:
    settings = {
        "NAME": _literal(supplier.name),
        "TOKEN": _secret(f"SUPPLIER_{number}_TOKEN"),
        "CAPACITY": repr(supplier.limit),
        "COST": json.dumps(supplier.cost.model_dump(exclude_none=True)),
        "NOISE": repr(supplier.noise),
        "HOST": "0.0.0.0",
        "PORT": "8001",
    }
    return {
        **_container(f"supplier-{number}"),
        "command": ["pvcg-supplier"],
        "depends_on": ["coordinator"],  # which builds the image
        "environment": {f"PVCG_SUPPLIER_{key}": value for key, value in settings.items()},
    }
