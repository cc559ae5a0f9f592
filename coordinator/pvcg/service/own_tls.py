"""How suppliers come to trust this coordinator's certificate, and making one if need be."""

import socket
from pathlib import Path

import httpx

from pvcg.service.config import OWN_CA_FILE
from pvcg.service.resources import Resources
from pvcg.transport.certificates import Pair, new_authority, new_server_pair, root_in
from pvcg_shared.errors import InputError
from pvcg_shared.private_files import write_private

_AUTHORITY_ID = "authority"
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")


def trust_anchor(resources: Resources) -> str | None:
    """What invitations tell suppliers to trust. None stands for the public authorities."""
    config = resources.config
    if config.public_ca:
        if (root := root_in(config.public_ca)) is None:
            raise InputError(f"public_ca: {config.public_ca} has no self-signed certificate")
        return root
    if config.tls_auto:
        return _authority(resources).certificate
    return root_in(config.tls_cert) if config.tls_cert else None


def write_own_certificates(resources: Resources) -> tuple[Path, Path]:
    """Gives the file to serve with, and that of the authority which others must trust."""
    config, authority = resources.config, _authority(resources)
    hosts = [*_LOCAL_HOSTS, socket.gethostname(), config.host]
    hosts += [httpx.URL(config.public_url).host] if config.public_url else []
    folder = resources.database.file.parent if resources.database.file else Path()
    server, anchor = folder / "pvcg-server.key", folder / OWN_CA_FILE
    write_private(server, "".join(new_server_pair(authority, hosts)))
    anchor.write_text(authority.certificate)
    return server, anchor


def _authority(resources: Resources) -> Pair:
    """Kept in the database, so that it is the same after a restart and on every replica."""
    if not resources.keys.all("authority"):
        certificate, key = new_authority()
        resources.keys.add("authority", _AUTHORITY_ID, certificate, resources.vault.seal(key))
    [row] = resources.keys.all("authority")
    return Pair(row.public, resources.vault.unseal(row.sealed_token) or "")
