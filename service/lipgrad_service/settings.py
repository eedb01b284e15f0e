"""The server's settings. Each is also read from the environment, as LIPGRAD_<NAME>."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from lipgrad_service.errors import SetupError

PORT = 8470


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="LIPGRAD_", env_ignore_empty=True)

    db: str = "lipgrad.db"
    host: str = "127.0.0.1"
    port: int = Field(PORT, ge=0, le=65535)
    admin_token: SecretStr | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    max_parameters: PositiveInt = 100
    max_constraints: PositiveInt = 200
    max_linear: PositiveInt = 200
    max_trials: int = Field(1_000_000, ge=1, le=100_000_000)
    max_batch: PositiveInt = 1000
    max_request_bytes: PositiveInt = 8 * 2**20
    max_data_bytes: PositiveInt = 64 * 2**10
    max_data_depth: int = Field(32, ge=1, le=200)
    max_error_chars: int = Field(4000, ge=100)
    max_wait: float = Field(60, ge=10)  # Workers wait for 10 seconds at a time.

    cache_mb: PositiveInt = 2048
    db_connections: int = Field(10, ge=4)
    db_timeout: float = Field(20, ge=1, le=86400)

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, value: Any) -> Any:
        """Kubernetes sets LIPGRAD_PORT=tcp://ADDRESS:PORT wherever a Service is named lipgrad."""
        is_link = isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://"))
        return PORT if is_link else value


def read_settings(**overrides: Any) -> Settings:
    """Settings from the environment, under those overrides that are not None."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        raise SetupError(f"{name} (LIPGRAD_{name.upper()}): {first['msg']}") from None
