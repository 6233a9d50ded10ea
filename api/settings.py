"""The service's settings. Each is an environment variable: RECON_ and its name in capitals."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from recon.engine.workers import TIME_LIMIT
from recon.errors import InputError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RECON_", env_ignore_empty=True)

    token: SecretStr | None = None
    data: Path | None = None
    workers: int | None = Field(None, ge=1)
    scheduler: str | None = None
    time_limit: float = Field(TIME_LIMIT, gt=0)
    max_body_bytes: int = Field(256 * 2**20, gt=0)

    @classmethod
    def from_environment(cls, **flags: Any) -> Self:
        try:
            return cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            raise InputError(*(f"RECON_{str(p['loc'][0]).upper()}: {p['msg']}." for p in error.errors())) from None
