"""An image's health check: `python -m pvcg_shared.health`.

A service notes where it listens in the file that PVCG_HEALTH_FILE names, so the check follows its
port and its TLS. The check goes straight there, whatever proxy the environment sets.
"""

import http.client
import json
import os
import ssl
import sys
from pathlib import Path

_VARIABLE = "PVCG_HEALTH_FILE"
_TIMEOUT_SECONDS = 8
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def note_address(host: str | None = None, port: int = 0, tls: bool = False) -> None:
    """Without a host, the process has nothing to ask, and is healthy while it runs."""
    if file := os.environ.get(_VARIABLE):
        Path(file).write_text(json.dumps([_ANY_ADDRESS.get(host or "", host), port, tls]))


def is_healthy(file: Path) -> bool:
    try:
        host, port, tls = json.loads(file.read_text())
        return host is None or _status(host, port, tls) == http.client.OK
    except (OSError, ValueError, http.client.HTTPException):
        return False


def _status(host: str, port: int, tls: bool) -> int:
    connection = http.client.HTTPConnection(host, port, _TIMEOUT_SECONDS)
    if tls:  # its certificate is for the name that others use, and we send it no secret
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection(
            host, port, timeout=_TIMEOUT_SECONDS, context=context
        )
    try:
        connection.request("GET", "/healthz?ready=true")
        return connection.getresponse().status
    finally:
        connection.close()


if __name__ == "__main__":
    sys.exit(not is_healthy(Path(os.environ[_VARIABLE])))
