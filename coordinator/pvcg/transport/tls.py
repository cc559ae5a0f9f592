"""TLS for the calls that we make."""

import contextlib
import logging
import ssl
from pathlib import Path

import httpx

from pvcg_shared.errors import InputError

log = logging.getLogger("pvcg.coordinator")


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


class ReloadingTls:
    """Follows its files, so that a new supplier's CA needs no restart."""

    def __init__(
        self, ca: Path | None = None, cert: Path | None = None, key: Path | None = None
    ) -> None:
        self._files = ca, cert, key
        self._loaded, self._context = self._versions(), tls_context(*self._files)

    def current(self) -> ssl.SSLContext:
        if (versions := self._versions()) != self._loaded:
            try:
                self._loaded, self._context = versions, tls_context(*self._files)
            except InputError as error:  # perhaps half written; the next change is tried again
                self._loaded = versions
                log.error("%s; keeping the earlier ones", error)
        return self._context

    def _versions(self) -> list[tuple[int, int, int]]:
        versions = []
        for file in filter(None, self._files):
            with contextlib.suppress(OSError):
                found = file.stat()
                versions.append((found.st_ino, found.st_mtime_ns, found.st_size))
        return versions
