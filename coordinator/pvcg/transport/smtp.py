"""Connections to the buyer's own mail server."""

import smtplib
import socket
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from pvcg_shared.serving import is_loopback

TIMEOUT_SECONDS = 20
_PORTS = {"smtp": 587, "smtps": 465}


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    starts_with_tls: bool
    user: str
    password: str = field(repr=False)

    @classmethod
    def at(cls, url: str) -> Self:
        """Read smtp://USER:PASSWORD@HOST:PORT or smtps://…, in which only the host is needed."""
        with suppress(ValueError, KeyError):
            parts = urlsplit(url)
            port = parts.port or _PORTS[parts.scheme]
            user, password = unquote(parts.username or ""), unquote(parts.password or "")
            is_plain = (user + password).isascii() and not parts.path.strip("/")
            if parts.hostname and parts.scheme in _PORTS and is_plain:
                return cls(parts.hostname, port, parts.scheme == "smtps", user, password)
        raise ValueError(
            "smtp_url: give smtp://USER:PASSWORD@HOST:PORT, or the same with smtps://. "
            "The user and the password must be ASCII, with signs such as / and # percent-encoded"
        )

    @contextmanager
    def connected(self, tls: ssl.SSLContext) -> Iterator[smtplib.SMTP]:
        """Give a connection that is ready for mail. Every failure is an OSError."""
        own_name = socket.gethostname()  # smtplib's own choice may wait long for DNS
        if self.starts_with_tls:
            smtp: smtplib.SMTP = smtplib.SMTP_SSL(
                self.host, self.port, own_name, timeout=TIMEOUT_SECONDS, context=tls
            )
        else:
            smtp = smtplib.SMTP(self.host, self.port, own_name, TIMEOUT_SECONDS)
        with closing(smtp):
            # Invitations and the password are secrets, so they leave this machine only encrypted.
            if not self.starts_with_tls and not is_loopback(self.host):
                smtp.starttls(context=tls)
            if self.user:
                smtp.login(self.user, self.password)
            yield smtp
            with suppress(OSError):
                smtp.quit()
