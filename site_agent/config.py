"""The agent's one TOML file."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, ValidationError, ValidationInfo, model_validator

from protocol.base import Handwritten, Name, explain
from protocol.errors import ConfigError, DataError
from site_agent.policy import Policy
from site_agent.reading.options import ReadOptions
from site_agent.reading.text import read_text


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or ".") / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]


class DatasetConfig(ReadOptions, Handwritten):
    path: ConfigPath

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, data: Any) -> Any:
        return {"path": data} if isinstance(data, str) else data


class AgentConfig(Handwritten):
    """Relative paths start at the file's own folder."""

    coordinator: str
    invitation: str | None = None
    state_dir: ConfigPath = Field(Path("fedinfer-state"), validate_default=True)
    ca_bundle: ConfigPath | None = None
    allow_http: bool = False
    workers: int = Field(2, ge=1, le=64)
    """Tasks that may run at once."""
    datasets: dict[Name, DatasetConfig] = Field(min_length=1)
    policy: Policy = Policy()


def load_config(path: Path) -> AgentConfig:
    try:
        return AgentConfig.model_validate(tomllib.loads(read_text(path)), context=path.parent)
    except DataError as error:
        raise ConfigError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    except ValidationError as error:
        raise ConfigError(f"{path}: {explain(error.errors())}") from None
