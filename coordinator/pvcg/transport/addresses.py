"""Which addresses the coordinator may call. Pure checks; nothing here opens a connection."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import httpx

from pvcg.revenue.urls import check_url, is_forbidden, literal_address
from pvcg_shared.errors import InputError


@dataclass(frozen=True)
class AddressPolicy:
    """`allowed` holds host names (with * as a wildcard) and networks. Empty allows every host."""

    allowed: Sequence[str] = ()

    def permits(self, host: str, resolved: str) -> bool:
        """Whether `host` may be called at an address that it resolved to."""
        address = literal_address(resolved)
        if address is None or is_forbidden(address):
            return False
        listed = any(address in network for network in self._networks())
        return not self.allowed or listed or (not literal_address(host) and self._named(host))

    def check(self, url: str) -> None:
        """Refuses what can be refused before resolving; `permits` judges the rest."""
        host = httpx.URL(check_url(url)).host
        if literal_address(host):
            possible = self.permits(host, host)
        else:
            possible = not self.allowed or self._named(host) or bool(self._networks())
        if not possible:
            raise InputError(f"url: the host {host!r} is not on this coordinator's allow-list")

    def _named(self, host: str) -> bool:
        return any(fnmatchcase(host.lower().rstrip("."), name.lower()) for name in self.allowed)

    def _networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        entries = [entry for entry in self.allowed if literal_address(entry.partition("/")[0])]
        try:
            return [ipaddress.ip_network(entry, strict=False) for entry in entries]
        except ValueError as error:
            raise InputError(f"allowed_hosts: {error}") from None
