"""Settings, from `UNSALT_*` environment variables."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, field_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from unsalt.options import BackendName
from unsalt_service.problems import PREFIX
from unsalt_service.settings import keys, memory, urls, values
from unsalt_service.settings.environment import LINK_VALUE, BadSetting, Environment
from unsalt_service.settings.memory import GIB
from unsalt_service.settings.values import AS_COUNT, AS_WORD, Bytes, Count, Seconds

__all__ = ["BadSetting", "Environment", "Settings", "load"]


def _state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "unsalt", "jobs")


def _share(part: float) -> Callable[[dict[str, Any]], int]:
    return lambda earlier: memory.share(earlier.get("memory_bytes", 0), part)


def _largest_body(earlier: dict[str, Any]) -> int:
    return int(min(GIB, earlier.get("max_upload_memory_bytes", GIB)))


class Settings(BaseSettings):
    """docs/deployment.md and docs/jobs.md describe each of these."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    host: Annotated[str, AS_WORD] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535), AS_COUNT] = 8000
    backend: Annotated[BackendName, AS_WORD] = "auto"
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    root_path: Annotated[str, BeforeValidator(urls.root_path)] = ""
    cors_origins: Annotated[tuple[str, ...], NoDecode, BeforeValidator(urls.origins)] = ()
    log_format: Annotated[Literal["text", "json"], AS_WORD] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    memory_bytes: Bytes = Field(default_factory=lambda: memory.available())
    max_work_memory_bytes: Bytes = Field(default_factory=_share(memory.WORK_SHARE))
    max_upload_memory_bytes: Bytes = Field(default_factory=_share(memory.UPLOAD_SHARE))
    max_body_bytes: Bytes = Field(default_factory=_largest_body)
    max_samples: Count = 500_000_000
    max_side: Count = 100_000
    max_frames: Count = 10_000
    max_parts: Count = 1_000_000
    queue_depth: Count = 64
    workers: Count = 2
    timeout_seconds: Seconds = 300
    idle_seconds: Seconds = 10
    min_bytes_per_second: Bytes = 64 * 1024
    shutdown_seconds: Seconds = 30

    job_folder: Annotated[Path, BeforeValidator(values.folder)] = Field(
        default_factory=_state_folder
    )
    max_jobs: Count = 10_000
    max_job_body_bytes: Bytes = 10**12
    max_job_samples: Count = 10**12
    max_job_frames: Count = 1_000_000
    max_job_parts: Count = 200_000_000
    job_timeout_seconds: Seconds = 6 * 3600
    job_expiry_seconds: Seconds = 24 * 3600
    job_attempts: Count = 3
    job_sweep_seconds: Seconds = 10
    broker_url: SecretStr | None = None

    def bound(self, setting: str) -> tuple[str, int]:
        return setting, getattr(self, setting)

    def for_requests(self) -> "Settings":
        return self

    def for_jobs(self) -> "JobLimits":
        return JobLimits(self)

    @field_validator("host")
    @classmethod
    def _is_address(cls, host: str) -> str:
        if re.fullmatch(r"[^:]*:\d+|.*\]:\d+|.*[\s/].*", host):
            raise ValueError("it must be an address or a name alone, such as 0.0.0.0")
        return host.removeprefix("[").removesuffix("]")

    @field_validator("port", mode="before")
    @classmethod
    def _unless_link(cls, port: object) -> object:
        if isinstance(port, str) and LINK_VALUE.fullmatch(port):
            raise PydanticUseDefault
        return port

    @field_validator("log_level", mode="before")
    @classmethod
    def _level(cls, level: object) -> object:
        return "warning" if values.word(level) == "warn" else values.word(level)

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split(cls, text: object) -> object:
        return keys.parse(text) if isinstance(text, str) else text

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: SecretStr | None) -> SecretStr | None:
        if not url:
            return url
        text = values.unquoted(values.uncommented(url.get_secret_value()))
        if not re.match(r"rediss?://.|redis\+socket://.", text):
            raise ValueError("it must start with redis://, rediss:// or redis+socket://")
        return SecretStr(text)


@dataclass(frozen=True)
class JobLimits:
    """A request's limit that has been set binds jobs too, until their own is set."""

    settings: Settings

    def bound(self, setting: str) -> tuple[str, int]:
        own, given = setting.replace("max_", "max_job_"), self.settings.model_fields_set
        applies = own in Settings.model_fields and (own in given or setting not in given)
        return self.settings.bound(own if applies else setting)

    def for_requests(self) -> Settings:
        return self.settings


def load(environment: Environment | None = None, /, **overrides: object) -> Settings:
    """Raises `BadSetting`, which names the variable and never repeats its value."""
    found = (environment or Environment.read(Settings.model_fields)).values
    given = {name: value for name, value in overrides.items() if value is not None}
    try:
        return Settings(**found | given)  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        raise BadSetting(str(first["loc"][0]), first["msg"].removeprefix("Value error, ")) from None
