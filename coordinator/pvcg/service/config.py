"""The coordinator's settings, from PVCG_* variables and flags."""

import os
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from pvcg.revenue.urls import Url
from pvcg.storage.database import TIMEOUT_SECONDS
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, Spec, Token, describe
from pvcg_shared.serving import Listener

_LOOPBACK = "127.0.0.1,::1"

OWN_CA_FILE = "pvcg-ca.pem"


class NewSupplier(Spec):
    name: Name = Field(examples=["s1"])
    url: Url | None = Field(default=None, examples=["http://127.0.0.1:8001"])
    token: Token | None = Field(default=None, examples=["the-suppliers-own-token"], repr=False)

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
    replica_id: str | None = None
    takeover_seconds: Annotated[float, Field(ge=1)] = 10
    max_running: Annotated[int, Field(ge=1)] = 16
    max_queued: Annotated[int, Field(ge=1)] = 1000

    @model_validator(mode="after")
    def _has_one_certificate(self) -> Self:
        if self.tls_auto and self.tls_cert:
            raise ValueError("give either tls_auto or tls_cert")
        return self

    @property
    def root_path(self) -> str:
        """Where a proxy mounts the coordinator: empty, or such as /pvcg."""
        return urlsplit(self.public_url or "").path.rstrip("/")


def load_config(**flags: Any) -> Config:
    try:
        config = Config(**flags)
    except ValidationError as error:
        raise InputError(describe(error.errors(), None)) from None
    except SettingsError:
        raise InputError("PVCG_SUPPLIERS must be a JSON list") from None
    # Commands in the same shell trust the server by this file, which it may not have written yet.
    is_own = config.tls_auto and config.ca_file and config.ca_file.name == OWN_CA_FILE
    return config.model_copy(update={"ca_file": None}) if is_own else config
