"""Times of entry and strata say who is compared with whom, and so could confine a Cox model to a few rows."""

import numpy as np

from compute.arrays import Floats
from compute.regression.risk_groups import risk_groups
from compute.regression.sample import Sample
from protocol.formula.terms import Factor
from protocol.methods.design import Model
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.row_slots import Codes, hash_text
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import RawRows, Usable
from site_agent.rows.models.model_frame import ModelFrame


def check_compared(policy: Policy, raw: RawRows, model: Model, usable: Usable) -> None:
    if not model.formula.risk_factors or model.covariates_only:
        return
    parts = raw.frames(_outline, model, usable, np.zeros(raw.count(), np.uint16))
    time, entry, classes, strata = np.hstack(parts)
    codes = np.unique(strata, return_inverse=True)[1]
    # Which of the two values is the event is up to the asker.
    for event in np.unique(classes):
        sample = Sample(
            time[:, None],
            time,
            event=classes == event,
            entry=entry if model.formula.entry else None,
            strata=codes,
        )
        if 0 < sum(map(len, risk_groups(sample))) < min(policy.min_rows, time.size / 2):
            raise SiteFault("min_rows")


def _outline(frame: ModelFrame, _: Codes) -> Floats:
    formula = frame.model.formula
    assert formula.event

    def marks(factors: tuple[Factor, ...]) -> Floats:
        """The same in every part."""
        total = np.zeros(frame.rows)
        for position, found in enumerate(frame.categories[factor] for factor in factors):
            total += np.array([_mark(key, position) for key in found.keys])[found.codes]
        return total

    entry = frame.numbers[formula.entry] if formula.entry else np.zeros(frame.rows)
    return np.array([frame.numbers[formula.response], entry, marks((formula.event,)), marks(formula.strata)])


def _mark(key: str, position: int = 0) -> float:
    return float(hash_text(f"{position} {key}") >> 16)
