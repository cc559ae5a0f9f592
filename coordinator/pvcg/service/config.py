"""The coordinator's settings, from PVCG_* variables and flags."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from pvcg.revenue.urls import Url
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, Spec, Token, describe
from pvcg_shared.serving import Listener


class NewSupplier(Spec):
    name: Name = Field(examples=["s1"])
    url: Url = Field(examples=["http://127.0.0.1:8001"])
    token: Token = Field(examples=["the-suppliers-own-token"], repr=False)


class Config(BaseSettings, Listener):
    model_config = SettingsConfigDict(env_prefix="PVCG_", env_ignore_empty=True)

    database: str = Field("sqlite:///pvcg.db", repr=False)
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


def load_config(**flags: Any) -> Config:
    try:
        return Config(**flags)
    except ValidationError as error:
        raise InputError(describe(error.errors(), None)) from None
    except SettingsError:
        raise InputError("PVCG_SUPPLIERS must be a JSON list") from None
