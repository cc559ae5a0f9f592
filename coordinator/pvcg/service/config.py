"""The coordinator's settings, from PVCG_* variables and flags."""

import ipaddress
import os
import re
import socket
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

import httpx
from pydantic import AfterValidator, Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from pvcg.revenue.urls import Url
from pvcg.storage.database import TIMEOUT_SECONDS
from pvcg.transport.smtp import MailServer
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, Spec, Token, describe
from pvcg_shared.serving import Listener

_LOOPBACK = "127.0.0.1,::1"
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")
_HOST_NAME = re.compile(r"([\w-]+\.)*[\w-]*[^\W\d][\w-]*")

_EMAIL = re.compile(r"[\w+'&=%#-]+(\.[\w+'&=%#-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)
OWN_CA_FILE = "pvcg-ca.pem"


def _check_email(address: str) -> str:
    if not _EMAIL.fullmatch(address):
        raise ValueError("give one plain mail address in ASCII, such as sales@example.com")
    return address


Email = Annotated[str, Field(max_length=254), AfterValidator(_check_email)]


class NewSupplier(Spec):
    name: Name = Field(examples=["s1"])
    url: Url | None = Field(default=None, examples=["http://127.0.0.1:8001"])
    token: Token | None = Field(default=None, examples=["the-suppliers-own-token"], repr=False)
    email: Email | None = Field(default=None, description="Where its notices are mailed")

    @model_validator(mode="after")
    def _is_called_or_dials(self) -> Self:
        if bool(self.url) != bool(self.token):
            missing = "token" if self.url else "url"
            raise ValueError(
                f"{missing}: is required, unless the supplier dials out and has neither"
            )
        return self


class Config(BaseSettings, Listener):
    model_config = SettingsConfigDict(env_prefix="PVCG_", env_ignore_empty=True)

    database: str = Field("sqlite:///pvcg.db", repr=False)
    database_timeout_seconds: Annotated[float, Field(ge=1)] = TIMEOUT_SECONDS
    public_url: Url | None = None
    public_ca: Path | None = None
    tls_auto: bool = False
    tls_names: str = ""
    trusted_proxies: str = Field(
        default_factory=lambda: os.environ.get("FORWARDED_ALLOW_IPS", _LOOPBACK)
    )
    operator_token: Token | None = Field(None, repr=False)
    secret_key: SecretStr | None = None
    key_file: Path | None = None
    suppliers: list[NewSupplier] = Field(default_factory=list)
    allowed_hosts: str = ""
    ca_file: Path | None = None
    client_cert: Path | None = None
    client_key: Path | None = None
    smtp_url: SecretStr | None = None
    mail_from: Email | None = None
    replica_id: str | None = None
    takeover_seconds: Annotated[float, Field(ge=1)] = 10
    max_running: Annotated[int, Field(ge=1)] = 16
    max_queued: Annotated[int, Field(ge=1)] = 1000

    @model_validator(mode="after")
    def _has_one_certificate(self) -> Self:
        if self.tls_auto and self.tls_cert:
            raise ValueError("give either tls_auto or tls_cert")
        if self.further_hosts and not self.tls_auto:
            raise ValueError(
                "tls_names is for the certificate that tls_auto makes; "
                "add --tls-auto, or leave it out"
            )
        for host in self.further_hosts:
            if not _is_host(host):
                raise ValueError(f"tls_names: {host!r} is not a host's name or address alone")
        return self

    @model_validator(mode="after")
    def _can_send_mail(self) -> Self:
        if self.smtp_url:
            MailServer.at(self.smtp_url.get_secret_value())
            if not self.mail_from:
                raise ValueError("smtp_url needs mail_from, the address that notices come from")
        return self

    @property
    def further_hosts(self) -> list[str]:
        return self.tls_names.replace(",", " ").split()

    @property
    def own_hosts(self) -> list[str]:
        """Every name that this coordinator is known by."""
        public = [httpx.URL(self.public_url).host] if self.public_url else []
        return [*_LOCAL_HOSTS, socket.gethostname(), self.host, *public, *self.further_hosts]

    def unused(self) -> Iterator[tuple[str, str]]:
        """Each setting that does nothing, with the reason."""
        if self.client_key and not self.client_cert:
            yield "client_key", "there is no client_cert"
        if self.mail_from and not self.smtp_url:
            yield "mail_from", "there is no smtp_url"
        if self.key_file and self.secret_key:
            yield "key_file", "secret_key outranks it"
        if self.public_ca and urlsplit(self.public_url or "").scheme == "http":
            yield "public_ca", "public_url is plain HTTP"
        for proxy in map(str.strip, self.trusted_proxies.split(",")):
            if proxy and self.trusted_proxies != "*" and not _parses(ipaddress.ip_network, proxy):
                yield f"{proxy!r} in trusted_proxies", "it is not an IP address or network"

    @property
    def root_path(self) -> str:
        """Where a proxy mounts the coordinator: empty, or such as /pvcg."""
        return urlsplit(self.public_url or "").path.rstrip("/")


def _is_host(text: str) -> bool:
    is_name = _HOST_NAME.fullmatch(text) and _parses(lambda name: name.encode("idna"), text)
    return bool(is_name) or _parses(ipaddress.ip_address, text)


def _parses(parser: Callable[[str], object], text: str) -> bool:
    try:
        parser(text)
    except ValueError:
        return False
    return True


def load_config(**flags: Any) -> Config:
    try:
        config = Config(**flags)
    except ValidationError as error:
        raise InputError(describe(error.errors(), None)) from None
    except SettingsError:
        raise InputError("PVCG_SUPPLIERS must be a JSON list") from None
    # Commands in the same shell trust the server by this file, which it may not have written yet.
    file = config.ca_file
    is_awaited = config.tls_auto and file and file.name == OWN_CA_FILE and not file.exists()
    return config.model_copy(update={"ca_file": None}) if is_awaited else config
