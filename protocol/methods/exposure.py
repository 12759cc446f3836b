"""The check of a job's `exposure` that needs no data."""

from typing import TYPE_CHECKING

from protocol.formula.naming import factors_of, is_about, without_level
from protocol.formula.parser import has_dot, parse_formula
from protocol.spelling import INTERCEPT
from protocol.wording import did_you_mean, quoted

if TYPE_CHECKING:
    from protocol.methods.spec import Spec


def check_exposure(spec: "Spec") -> None:
    """Levels, and what a `.` stands for, are known only later. The result then warns of a slip in them."""
    text = getattr(spec, "formula", None)
    if not spec.exposure or not text or has_dot(text):
        return
    terms = parse_formula(text, selection=spec.parsed_selection).terms
    known = list(dict.fromkeys(term.label or term.name for term in terms))
    for field in ("contrasts", "functions", "external_terms"):
        known += getattr(spec, field, ())
    known += [treatment, "ate"] if (treatment := getattr(spec, "treatment", None)) else []
    known += ["risk_ratio", "mean"] if getattr(spec, "arm_means", False) else []
    names = [*known, *(term.name for term in terms), INTERCEPT]
    for name in spec.exposure:
        bare = ":".join(map(without_level, factors_of(name)))
        if not any(is_about(term, name) or is_about(term, bare) for term in names):
            hint = did_you_mean(name, known) or f" Its terms are {quoted(known) or 'none'}."
            raise ValueError(f"`exposure` names {name!r}, but the model has no such term.{hint}".rstrip("."))
