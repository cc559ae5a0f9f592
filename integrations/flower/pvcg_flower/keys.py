"""Suppliers' public keys, in the form in which a SuperLink lists its nodes'."""

from collections.abc import Mapping
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization


def read_owners(files: Mapping[str, str | Path]) -> dict[bytes, str]:
    """The supplier of each key. The files are those given to `flwr supernode register`."""
    owners: dict[bytes, str] = {}
    for name, file in files.items():
        if (first := owners.setdefault(_read(name, Path(file)), name)) != name:
            raise ValueError(f"keys: {first!r} and {name!r} have the same key")
    if not owners:
        raise ValueError("keys: none was given, so no node could work for a supplier")
    return owners


def _read(name: str, file: Path) -> bytes:
    try:
        key = serialization.load_ssh_public_key(file.read_bytes().strip())
    except OSError as error:
        raise ValueError(f"the key of {name!r}: {error.strerror}: {file}") from None
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError(f"the key of {name!r}: {file} is no OpenSSH public key") from None
    return key.public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
