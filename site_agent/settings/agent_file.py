"""The agent's one TOML file."""

import tomllib
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import (
    Field,
    ValidationError,
    model_validator,
)

from protocol.base import Handwritten, Name, Text, explain
from protocol.errors import ConfigError, DataError
from protocol.methods.spec import require_distinct
from protocol.methods.tasks import M
from protocol.wording import did_you_mean
from site_agent.guards.policy import Policy
from site_agent.settings.conditions import Condition
from site_agent.settings.dictionary import Dictionary, shared_entries, worded_conditions
from site_agent.settings.sources import ConfigPath, Source
from site_agent.settings.text_files import read_text


class DatasetConfig(Source):
    policy: Policy = Policy()
    """The rules that differ from the site's."""
    description: Text | None = None
    dictionary: Dictionary = Field(default_factory=dict)
    """Labels and units for analysts, by column."""
    share_definition: bool = False
    """Whether analysts are told that these are all of the rows, where another site may have a cohort."""


class CohortConfig(Handwritten):
    """The rows of a dataset that meet every condition. Analysts see it as one more dataset."""

    dataset: Name
    where: dict[str, Condition] = Field(min_length=1)
    policy: Policy = Policy()
    """The rules that differ from the dataset's."""
    description: Text | None = None
    share_definition: bool = False
    """Whether analysts see `where`."""


class AgentConfig(Handwritten):
    """Relative paths start at the file's own folder."""

    coordinator: str | list[str]
    invitation: str | None = Field(None, repr=False)
    invitation_file: ConfigPath | None = None
    state_dir: ConfigPath = Field(Path("fedinfer-state"), validate_default=True)
    ca_bundle: ConfigPath | None = None
    allow_http: bool = False
    workers: int = Field(2, ge=1, le=64)
    """Tasks that may run at once."""
    threads: int = Field(1, ge=1, le=1024)
    """For each task. One never oversubscribes a machine that other agents share."""
    audit_rotate_mb: float | None = Field(None, ge=0.01)
    """The size at which the audit log's entries move to a compressed part."""
    metrics_file: ConfigPath | None = None
    """For node_exporter's textfile collector."""
    metrics_port: int | None = Field(None, ge=1, le=65535)
    metrics_host: str = Field("127.0.0.1", min_length=1)
    datasets: dict[Name, DatasetConfig] = Field(min_length=1)
    cohorts: dict[Name, CohortConfig] = Field(default_factory=dict)
    policy: Policy = Policy()

    @cached_property
    def policies(self) -> dict[str, Policy]:
        """Of each dataset and cohort that is offered."""
        found = {name: self.policy.overridden(dataset.policy) for name, dataset in self.datasets.items()}
        found |= {
            name: found[cohort.dataset].overridden(cohort.policy) for name, cohort in self.cohorts.items()
        }
        return {name: policy for name, policy in found.items() if policy.allows("datasets", name)}

    def source_of(self, name: str) -> str:
        """The dataset itself, or the one that a cohort is drawn from."""
        if name not in (known := [*self.datasets, *self.cohorts]):
            raise ConfigError(f"There is no dataset or cohort {name!r}.{did_you_mean(name, known)}")
        return self.cohorts[name].dataset if name in self.cohorts else name

    def shared_about(self, name: str, allowed: Collection[str]) -> dict[str, Any]:
        """The fields of a dataset's or cohort's offer that are the operator's own words."""
        source, cohort = self.datasets[self.source_of(name)], self.cohorts.get(name)
        own, is_listed = cohort or source, self.policies[name].share_columns is not False
        return {
            "description": own.description,
            "dictionary": shared_entries(source.dictionary, allowed if is_listed else ()),
            "where": worded_conditions(cohort.where if cohort else {}, self.policies[name].identifiers)
            if own.share_definition
            else None,
        }

    def read_invitation(self) -> str:
        if self.invitation:
            return self.invitation
        if self.invitation_file is None:
            raise ConfigError("Enrolling needs the invitation from the administrator: give --invitation.")
        try:
            return read_text(self.invitation_file)
        except DataError as error:
            raise ConfigError(str(error)) from None

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        require_distinct([*self.datasets, *self.cohorts])
        for name in (cohort.dataset for cohort in self.cohorts.values()):
            if name not in self.datasets:
                raise ValueError(
                    f"a cohort's dataset {name!r} is not in [datasets].{did_you_mean(name, self.datasets)}"
                )
        for name in self.policy.datasets or ():
            if name not in (known := [*self.datasets, *self.cohorts]):
                raise ValueError(
                    f"`policy.datasets` names {name!r}, which is not defined.{did_you_mean(name, known)}"
                )
        return self


def load_config(path: Path) -> AgentConfig:
    return load_toml(path, AgentConfig)


def load_toml(path: Path, kind: type[M]) -> M:
    try:
        return kind.model_validate(tomllib.loads(read_text(path)), context=path.parent)
    except DataError as error:
        raise ConfigError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    except ValidationError as error:
        raise ConfigError(f"{path}: {explain(error.errors())}") from None
