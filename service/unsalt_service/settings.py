"""Settings, from `UNSALT_*` environment variables."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from unsalt.options import BackendName

PREFIX = "UNSALT_"
GIB = 2**30

Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def _state_folder() -> Path:
    return Path(
        os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state", "unsalt", "jobs"
    )


class Settings(BaseSettings):
    """docs/deployment.md and docs/jobs.md describe each of these."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    backend: BackendName = "auto"
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    max_body_bytes: PositiveInt = GIB
    max_samples: PositiveInt = 500_000_000
    max_side: PositiveInt = 100_000
    max_frames: PositiveInt = 10_000
    queue_depth: PositiveInt = 64
    max_upload_memory_bytes: PositiveInt = 2 * GIB
    max_work_memory_bytes: PositiveInt = 8 * GIB
    workers: PositiveInt = 2
    timeout_seconds: Seconds = 300
    idle_seconds: Seconds = 10
    min_bytes_per_second: PositiveInt = 64 * 1024
    shutdown_seconds: Seconds = 30

    job_folder: Path = Field(default_factory=_state_folder)
    max_jobs: PositiveInt = 10_000
    job_timeout_seconds: Seconds = 6 * 3600
    job_expiry_seconds: Seconds = 24 * 3600
    job_attempts: PositiveInt = 3
    job_sweep_seconds: Seconds = 10
    broker_url: SecretStr | None = None

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split(cls, keys: object) -> object:
        if not isinstance(keys, str):
            return keys
        if not (found := keys.replace(",", " ").split()):
            raise ValueError("it holds no key; unset it to run without keys")
        return found

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not re.match(r"rediss?://.|redis\+socket://.", url.get_secret_value()):
            raise ValueError("it must start with redis://, rediss:// or redis+socket://")
        return url


class BadSetting(Exception):
    def __init__(self, name: str, reason: object) -> None:
        super().__init__(f"{PREFIX}{name.upper()}: {reason}")


def load(**overrides: object) -> Settings:
    """Raises `BadSetting`, which names the variable and never repeats its value."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        raise BadSetting(str(first["loc"][0]), first["msg"].removeprefix("Value error, ")) from None
