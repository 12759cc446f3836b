"""The two ways to name a model to validate: by its coefficients, or by the job that would fit it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator
from pydantic.json_schema import SkipJsonSchema

from protocol.base import Message
from protocol.formula.families import check_outcome_form
from protocol.formula.parser import has_dot, parse_formula
from protocol.limits import MAX_TERMS
from protocol.methods.design import Design
from protocol.methods.explained import Explained
from protocol.methods.fit import OUTCOMES
from protocol.methods.spec import FormulaText, Label
from protocol.result import Result
from protocol.spelling import intercept_owner
from protocol.wording import quoted

ScoredFamily = Literal["binomial", "cox"]

SHARED_FIELDS = ("dataset", "sites", "levels", "where", "derive")
"""Those of a `pooled` job that say which rows are meant."""
_UNSUPPORTED = {
    "externals": "the studies may hold the patients that are left out",
    "site_intercepts": "a site that is left out would have no intercept",
    "cluster": "the figures count each row as another patient",
    "weights": "the figures count each row alike",
}


class Origin(Message):
    """What a result of ours knows beyond its coefficients."""

    predictor: Design
    dataset: str | None
    where: list[str]
    sites: list[str]


class ScoringModel(Explained):
    """A logistic or Cox model. Without `coefficients`, it is fitted anew without each site in turn."""

    family: ScoredFamily
    """`binomial` for a logistic model."""
    formula: FormulaText
    """With the outcome, such as died ~ age + C(region)."""
    coefficients: Annotated[dict[str, float], Field(min_length=1, max_length=MAX_TERMS)] | None = None
    """Log odds or log hazard ratios by term, such as Intercept, age and region[T.north]."""
    levels: dict[str, Annotated[list[Label], Field(min_length=1)]] = Field(default_factory=dict)
    """For a category, the levels that the model knows, with the reference first."""
    origin: SkipJsonSchema[Origin | None] = None

    @model_validator(mode="before")
    @classmethod
    def _from_result_or_job(cls, data: Any) -> Any:
        if isinstance(data, str):
            raise ValueError("give a result or a table of fields. Only a job file may name a result's file")
        data = as_mapping(data)
        if isinstance(data, Mapping) and "provenance" in data:
            return _from_result(data)
        return _from_job(data) if isinstance(data, Mapping) and "method" in data else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_outcome_form(self.family, self.formula)
        formula = self.origin.predictor.model.formula if self.origin else parse_formula(self.formula)
        if formula.entry:
            raise ValueError("the c-index needs one row for each patient, with Surv(time, event)")
        if self.origin and self.origin.predictor.model.outcome != OUTCOMES[self.family]:
            raise ValueError("the `family` is not the result's")
        if self.coefficients:
            if any(factor.spline and not factor.spline.is_placed for factor in formula.covariates):
                raise ValueError("a spline's coefficients need all its knots, and its boundary knots")
            if has_dot(self.formula) and not self.origin:
                raise ValueError("name the terms that the coefficients belong to, in place of `.`")
        return self


def as_mapping(data: Any) -> Any:
    is_other = isinstance(data, BaseModel) and not isinstance(data, ScoringModel)
    return data.model_dump() if is_other else data


def _from_result(data: Mapping[str, Any]) -> dict[str, Any]:
    try:
        result = Result.model_validate(data)
        details: dict[str, Any] = result.details
        job, predictor, levels = result.provenance.spec, details["predictor"], details["design"]["levels"]
        names = Design.model_validate(predictor).names
    except (ValidationError, KeyError, TypeError):
        raise ValueError(
            "this result cannot score rows. One of `pooled` or `htlgmm` can, from release 0.4. For any "
            "other, give `family`, `formula` and `coefficients`"
        ) from None
    rows = [row for row in result.estimates if row.term in names or intercept_owner(row.term)]
    if result.method == "pooled" and (lacking := [row.term for row in rows if row.estimate is None]):
        raise ValueError(f"the result has no estimate for {quoted(lacking)}. Fit the model without that")
    used = [site for site in result.sites if site.status == "used"]
    return {
        "family": job.get("family"),
        "formula": job.get("formula"),
        "coefficients": {row.term: row.estimate or 0.0 for row in rows},
        "levels": levels,
        "origin": {
            "predictor": predictor,
            "dataset": job.get("dataset"),
            "where": job.get("where") or [],
            "sites": [name for site in used for name in site.members or [site.name]],
        },
    }


def _from_job(job: Mapping[str, Any]) -> dict[str, Any]:
    from protocol.methods.pooled import PooledSpec

    if job["method"] != "pooled":
        raise ValueError(
            "only a `pooled` job can be the `model` without coefficients, since it is refitted without each "
            "site in turn"
        )
    spec = PooledSpec.model_validate(job)
    for name, reason in _UNSUPPORTED.items():
        if getattr(spec, name) and (spec.family, name) != ("cox", "site_intercepts"):
            raise ValueError(f"the job cannot have `{name}`, since {reason}")
    if spec.missing != "drop":
        raise ValueError("the job cannot impute, since a model is validated on complete rows")
    return {"family": spec.family, "formula": spec.formula}
