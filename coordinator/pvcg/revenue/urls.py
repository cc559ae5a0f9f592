"""Which addresses the coordinator may call. Pure checks; nothing here opens a connection."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated

import httpx
from pydantic import AfterValidator, Field

from shared.errors import InputError

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
# Cloud metadata services that stand outside the link-local ranges.
_METADATA = {ipaddress.ip_address("fd00:ec2::254"), ipaddress.ip_address("100.100.100.200")}
_NAT64 = ipaddress.ip_network("64:ff9b::/96")


def _literal(host: str) -> Address | None:
    try:
        address = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return None
    if isinstance(address, ipaddress.IPv6Address):
        translated = ipaddress.IPv4Address(int(address) % 2**32) if address in _NAT64 else None
        return address.ipv4_mapped or translated or address
    return address


def _forbidden(address: Address) -> bool:
    special = address.is_link_local or address.is_multicast or address.is_unspecified
    return special or address in _METADATA


def check_url(text: str) -> str:
    try:
        url = httpx.URL(text)
        host = url.host
    except (httpx.InvalidURL, ValueError):
        raise InputError("this is not a valid URL") from None
    if url.scheme not in ("http", "https") or not host or not 0 < (url.port or 80) < 65536:
        raise InputError("a URL must start with http:// or https://, then a host and a valid port")
    if url.userinfo or url.fragment or url.query or any(letter.isspace() for letter in text):
        raise InputError("a URL cannot hold credentials, a query, a fragment or spaces")
    if address := _literal(host):
        if _forbidden(address):
            raise InputError("link-local, multicast and metadata addresses are not allowed")
    elif (last := host.rstrip(".").rpartition(".")[2]).isdigit() or last.startswith("0x"):
        raise InputError("write an IPv4 address as four decimal numbers")
    return text


Url = Annotated[str, Field(max_length=2048), AfterValidator(check_url)]


@dataclass(frozen=True)
class AddressPolicy:
    """`allowed` holds host names (with * as a wildcard) and networks. Empty allows every host."""

    allowed: Sequence[str] = ()

    def permits(self, host: str, resolved: str) -> bool:
        """Whether `host` may be called at an address that it resolved to."""
        address = _literal(resolved)
        if address is None or _forbidden(address):
            return False
        listed = any(address in network for network in self._networks())
        return not self.allowed or listed or (not _literal(host) and self._named(host))

    def check(self, url: str) -> None:
        """Refuses what can be refused before resolving; `permits` judges the rest."""
        host = httpx.URL(check_url(url)).host
        if _literal(host):
            possible = self.permits(host, host)
        else:
            possible = not self.allowed or self._named(host) or bool(self._networks())
        if not possible:
            raise InputError(f"url: the host {host!r} is not on this coordinator's allow-list")

    def _named(self, host: str) -> bool:
        return any(fnmatchcase(host.lower().rstrip("."), name.lower()) for name in self.allowed)

    def _networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        entries = [entry for entry in self.allowed if _literal(entry.partition("/")[0])]
        try:
            return [ipaddress.ip_network(entry, strict=False) for entry in entries]
        except ValueError as error:
            raise InputError(f"allowed_hosts: {error}") from None
