"""The URLs that terms and registrations may hold. Nothing here opens a connection."""

import ipaddress
from typing import Annotated

from pydantic import AfterValidator, Field

from pvcg_shared.errors import InputError

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
# Cloud metadata services that stand outside the link-local ranges.
_METADATA = {ipaddress.ip_address("fd00:ec2::254"), ipaddress.ip_address("100.100.100.200")}
_NAT64 = ipaddress.ip_network("64:ff9b::/96")


def literal_address(host: str) -> Address | None:
    try:
        address = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return None
    if isinstance(address, ipaddress.IPv6Address):
        translated = ipaddress.IPv4Address(int(address) % 2**32) if address in _NAT64 else None
        return address.ipv4_mapped or translated or address
    return address


def is_forbidden(address: Address) -> bool:
    special = address.is_link_local or address.is_multicast or address.is_unspecified
    return special or address in _METADATA


def check_url(text: str) -> str:
    import httpx  # slow to load, and a simulation has no URL

    try:
        url = httpx.URL(text)
        host = url.host
    except (httpx.InvalidURL, ValueError):
        raise InputError("this is not a valid URL") from None
    if url.scheme not in ("http", "https") or not host or not 0 < (url.port or 80) < 65536:
        raise InputError("a URL must start with http:// or https://, then a host and a valid port")
    if url.userinfo or url.fragment or url.query or any(letter.isspace() for letter in text):
        raise InputError("a URL cannot hold credentials, a query, a fragment or spaces")
    if address := literal_address(host):
        if is_forbidden(address):
            raise InputError("link-local, multicast and metadata addresses are not allowed")
    elif (last := host.rstrip(".").rpartition(".")[2]).isdigit() or last.startswith("0x"):
        raise InputError("write an IPv4 address as four decimal numbers")
    return text


Url = Annotated[str, Field(max_length=2048), AfterValidator(check_url)]
