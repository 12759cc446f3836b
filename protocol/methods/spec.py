"""The fields that every job has."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from protocol.base import Name
from protocol.errors import LimitError
from protocol.formula.parser import parse_formula
from protocol.formula.selection import Selection
from protocol.limits import MAX_CONDITIONS, MAX_DERIVED, MAX_SEED, MAX_SITES, STUDY_ID
from protocol.methods.explained import Explained
from protocol.methods.exposure import check_exposure
from protocol.spelling import column_key, level_key, number_label
from protocol.wording import quoted


def _as_label(value: Any) -> Any:
    """Let a job file write a level or a site as 2 or true, without quotes."""
    if isinstance(value, float):
        return number_label(value)
    return str(value) if isinstance(value, int) else value


def _grammatical(text: str) -> str:
    parse_formula(text)
    return text


Label = Annotated[Name, BeforeValidator(_as_label)]
SiteName = Annotated[Label, Field(json_schema_extra={"format": "site"})]
Condition = Annotated[str, Field(json_schema_extra={"format": "expression"})]
FormulaText = Annotated[str, AfterValidator(_grammatical)]


def require_distinct(names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{quoted(repeated)} is given more than once")


def _weighted(contrasts: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    for name, weights in contrasts.items():
        if not any(weights.values()):
            raise ValueError(f"the contrast {name!r} needs a weight that is not zero")
        if not all(1e-30 <= abs(weight) <= 1e30 for weight in weights.values() if weight):
            raise ValueError(f"the weights of {name!r} must lie between 1e-30 and 1e30 in size")
    return contrasts


Contrasts = Annotated[dict[Name, dict[str, float]], AfterValidator(_weighted)]


def require_site_limit(count: int, most: int = MAX_SITES) -> None:
    if count > most:
        raise LimitError(f"An analysis may have at most {most:,} sites or studies; this has {count:,}.")


@dataclass(frozen=True)
class Guide:
    """What forms, job templates and reports say about a method."""

    title: str
    question: str
    assumption: str
    citation: str
    example: Mapping[str, Any]
    """The fields that a first job would set."""


class Spec(Explained):
    guide: ClassVar[Guide]
    most_sites: ClassVar[int] = MAX_SITES

    method: str
    dataset: Name | None = None
    """The dataset's name at the sites. It may be left out where the sites offer only one."""
    sites: Annotated[list[SiteName], Field(min_length=1)] | None = None
    """By default, all that offer the dataset."""
    alpha: float = Field(0.05, ge=1e-8, le=0.5)
    """0.05 gives 95% confidence intervals, and 0.01 gives 99% ones."""
    seed: int | None = Field(None, ge=0, le=MAX_SEED)
    """The same seed gives the same result. By default one is drawn, and recorded."""
    levels: dict[str, Annotated[list[Label], Field(min_length=1)]] = Field(default_factory=dict)
    """For a column, its reference level and then any others in order."""
    where: list[Condition] = Field(default_factory=list, max_length=MAX_CONDITIONS)
    """Conditions that a row must meet, applied in order, such as "age > 75"."""
    derive: dict[Name, str] = Field(default_factory=dict, max_length=MAX_DERIVED)
    """New variables by name, such as days = "discharged - admitted"."""
    on_site_loss: Literal["continue", "fail"] = "continue"
    """What to do when a site refuses, fails or times out. A target, main or primary site is always needed."""
    title: Name | None = None
    """A name for lists and reports."""
    exposure: list[Name] = Field(default_factory=list, max_length=20)
    """The terms that the question is about, such as the treatment. A report leads with them."""
    study: Annotated[str, Field(pattern=STUDY_ID, json_schema_extra={"format": "study"})] | None = None
    """The id of the study that it belongs to. Only that study's people see it."""
    cautions: SkipJsonSchema[list[str] | None] = None
    """What the sites' offers showed to be amiss. The coordinator sets it, so that a replay warns alike."""

    @property
    def own_sites(self) -> list[str] | None:
        """The sites of a job that carries all its evidence and needs no agent."""
        return None

    @property
    def named_sites(self) -> list[str]:
        """Sites that the job gives a role, and that take part whether or not `sites` lists them."""
        return []

    @property
    def takes_other_sites(self) -> bool:
        """Whether sites that have no role in the job take part too."""
        return True

    @property
    def parsed_selection(self) -> Selection:
        return Selection.parse(self.where, self.derive)

    @property
    def settled_seed(self) -> int:
        if self.seed is None:
            raise ValueError("the seed has not been drawn yet")
        return self.seed

    @field_validator("sites")
    @classmethod
    def _check_sites(cls, sites: list[str] | None) -> list[str] | None:
        require_site_limit(len(sites or ()), cls.most_sites)
        require_distinct(sites or ())
        return sites

    @field_validator("where", "exposure", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_selection(self) -> Self:
        require_distinct(map(column_key, self.derive))
        if self.where or self.derive:
            selection, formula = self.parsed_selection, getattr(self, "formula", None)
            if formula:
                parse_formula(formula, selection=selection)
            elif self.own_sites is not None or hasattr(self, "formula"):
                raise ValueError("`where` and `derive` need patients' rows, and this job has only summaries")
        check_exposure(self)
        return self

    @field_validator("levels")
    @classmethod
    def _check_levels(cls, levels: dict[str, list[str]]) -> dict[str, list[str]]:
        for labels in levels.values():
            require_distinct(map(level_key, labels))
        return levels
