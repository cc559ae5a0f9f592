"""Throwaway certificates and keys. A real supplier makes its own key, and sends the public half."""

from pathlib import Path

import trustme
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)


def write_certificates(host: str, authority: Path, certificate: Path, key: Path) -> None:
    issuer = trustme.CA()
    issued = issuer.issue_cert(host)
    authority.write_bytes(issuer.cert_pem.bytes())
    certificate.write_bytes(issued.cert_chain_pems[0].bytes())
    _write_secret(key, issued.private_key_pem.bytes())


def write_node_key(private: Path, public: Path) -> None:
    """As `ssh-keygen -t ecdsa -b 384` does."""
    key = ec.generate_private_key(ec.SECP384R1())
    _write_secret(private, key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption()))
    public.write_bytes(key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH))


def _write_secret(file: Path, content: bytes) -> None:
    file.touch(0o600)
    file.write_bytes(content)
