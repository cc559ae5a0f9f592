"""TLS for the calls that we make."""

import ssl
from pathlib import Path

import httpx

from pvcg_shared.errors import InputError


def tls_context(
    ca: Path | None = None, cert: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """Trusts the public authorities and `ca`, and presents `cert` to a server that asks."""
    try:
        context = httpx.create_ssl_context()
        if ca:
            context.load_verify_locations(ca)
        if cert:
            context.load_cert_chain(cert, key)
    except OSError as error:
        raise InputError(f"cannot load the CA file or the client certificate: {error}") from None
    return context
