"""The service's settings. Each is an environment variable: RECON_ and its name in capitals."""

import ipaddress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from recon.errors import InputError
from recon.parallel.workers import TIME_LIMIT, cores

_LONGEST = 1e6  # seconds; a timer takes no more on some systems


def _split(given: object) -> object:
    return [part.strip() for part in given.split(",") if part.strip()] if isinstance(given, str) else given


Commas = Annotated[list[str], NoDecode, BeforeValidator(_split)]
Lower = BeforeValidator(lambda given: given.lower() if isinstance(given, str) else given)


class OpcServer(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    url: SecretStr
    node: str = "ns=2;s={tag}"
    user: str | None = None
    password: SecretStr | None = None
    security: SecretStr | None = None
    application_uri: str = "urn:recon:client"

    @field_validator("url")
    @classmethod
    def _is_opc(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith("opc.tcp://"):
            raise ValueError("write it like opc.tcp://host:4840")
        return url


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RECON_", env_ignore_empty=True, env_nested_delimiter="__")

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    token: SecretStr | None = None
    read_token: SecretStr | None = None
    allow_open: bool = False
    allowed_hosts: Commas = Field(default_factory=list)
    allowed_origins: Commas = Field(default_factory=list)

    data: Path = Field(default_factory=lambda: user_data_path("recon", appauthor=False))
    database: SecretStr | None = None
    opcua: dict[str, OpcServer] = Field(default_factory=dict)

    workers: int | None = Field(None, ge=1)
    job_workers: int = Field(default_factory=lambda: max(1, cores() // 2), ge=1)
    scheduler: str | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], Lower] = "info"
    log_format: Annotated[Literal["json", "text"] | None, Lower] = None

    time_limit: float = Field(TIME_LIMIT, gt=0, le=_LONGEST)
    request_time_limit: float = Field(900, gt=0, le=_LONGEST)
    job_time_limit: float = Field(6 * 3600, gt=0, le=_LONGEST)
    max_body_bytes: int = Field(256 * 2**20, gt=0)
    max_upload_bytes: int = Field(2 * 2**30, gt=0)
    max_values: int = Field(20_000_000, gt=0)
    max_spans: int = Field(200_000, gt=0)
    max_variables: int = Field(500_000, gt=0)
    max_requests: int = Field(512, gt=0)
    max_jobs: int = Field(100, gt=0)
    max_monitors: int = Field(100, gt=0)

    @classmethod
    def from_environment(cls, **flags: Any) -> Self:
        try:
            return cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            problems = ((("__".join(map(str, p["loc"]))).upper(), p["msg"]) for p in error.errors())
            raise InputError(*(f"RECON_{name}: {message}." for name, message in problems)) from None
        except SettingsError:
            raise InputError('RECON_OPCUA: write it as JSON, like {"dcs": {"url": "opc.tcp://host:4840"}}.') from None

    def require_safe(self) -> None:
        if self.read_token and self.token in (None, self.read_token):
            raise InputError("RECON_READ_TOKEN restricts nothing unless RECON_TOKEN is set to something else. Set it.")
        if not (self.token or self.allow_open or is_loopback(self.host)):
            raise InputError(
                f"--host {self.host} lets other machines in, and there is no token. Set RECON_TOKEN, or pass "
                "--allow-open if everyone on the network may read, change and delete everything."
            )


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
