"""Whose each row is, so that the rules can count patients where a patient has several rows.

The operator's `patient` column decides. Without one, a model's clusters are taken for its patients.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from compute.arrays import Floats, Ints
from protocol.methods.design import Model, Repeats
from protocol.spelling import column_key
from site_agent.guards.blurring.rounding import coarse
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.row_slots import Codes, Hashes
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import RawRows, Usable
from site_agent.rows.models.model_frame import ModelFrame

T = TypeVar("T")

_PATIENT_NAMES = re.compile(
    r"(patient|person|participant|subject|subj)_?(id|no|nr|num|number)?|(pat|pt|nhs)_?(id|no|nr|num|number)"
    r"|p?id|mrn|usubjid"
)
_LEAST_GUESSED = 10
"""Values. A column with fewer is more likely a category than patients' numbers."""
_LEAST_REPEATED, _REPEATED_SHARE = 3, 0.05


@dataclass(frozen=True)
class Patients:
    keys: Hashes
    codes: Ints
    """Both for every row, complete or not. Rows that lack a value count as one patient's."""

    @classmethod
    def of(cls, raw: RawRows, column: str) -> "Patients":
        keys = raw.patient_keys(column)
        return cls(keys, np.unique(keys, return_inverse=True)[1])

    @property
    def count(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @property
    def repeat(self) -> bool:
        return self.count < self.codes.size

    def in_frames(
        self, use: Callable[[ModelFrame, Ints], T], raw: RawRows, model: Model, usable: Usable
    ) -> list[T]:
        """`use` on each part's complete rows, with their patients."""
        return raw.frames(cast(Any, use), model, usable, cast(Codes, self.codes))

    def totals(self, raw: RawRows, model: Model, usable: Usable, weighted: bool = False) -> Floats:
        """For each patient in the model, their rows, or the sum of those rows' sampling weights."""
        count, weights = self.count, model.weights if weighted else None
        parts = self.in_frames(
            lambda frame, own: np.bincount(own, frame.numbers[weights] if weights else None, count),
            raw,
            model,
            usable,
        )
        totals: Floats = np.sum(parts, axis=0, dtype=np.float64)
        return totals[totals > 0]

    def rows_to_hold(self, patients: int) -> int:
        """Any so many rows hold that many patients. It is rounded up, since it follows from the extremes."""
        most = int(np.sort(np.bincount(self.codes))[::-1][: patients - 1].sum())
        return math.ceil(coarse(1.1 * (most + 1))) if most else 1


def named_patients(raw: RawRows, policy: Policy) -> Patients | None:
    """None unless the operator has named a column, and some patient has several rows."""
    if policy.patient is None:
        return None
    try:
        patients = Patients.of(raw, policy.patient)
    except SiteFault as fault:
        if fault.failure.status == "failed":
            raise
        raise SiteFault("unreadable_data", detail=f"For `policy.patient`, {fault}") from None
    return patients if patients.repeat else None


def policy_in_rows(policy: Policy, patients: Patients | None) -> Policy:
    """For the rules that see only numbers of rows: so many that they must hold enough patients."""
    if patients is None:
        return policy
    rules = {rule: patients.rows_to_hold(getattr(policy, rule)) for rule in ("min_cell", "min_rows")}
    effective = patients.rows_to_hold(math.ceil(policy.min_effective_rows))
    return policy.model_copy(update=rules | {"min_effective_rows": float(effective)})


def cluster_totals(raw: RawRows, model: Model, usable: Usable) -> Floats:
    """Each cluster's sum of weights. Without clusters each row is one, and without weights each is 1."""
    if model.cluster:
        return Patients.of(raw, model.cluster).totals(raw, model, usable, weighted=True)
    weights, codes = [model.weights] if model.weights else [], np.zeros(raw.count(), np.uint16)
    return np.concatenate(raw.frames(lambda frame, _: frame.product(weights), model, usable, codes))


def find_repeats(
    raw: RawRows, model: Model, usable: Usable, policy: Policy | None, allows: Callable[[str], bool]
) -> Repeats | None:
    """Whether many patients have several rows. With no `patient` column, any that is named like one tells."""
    if model.cluster or model.covariates_only:
        return None
    named, used = policy.patient if policy else None, set(map(column_key, model.columns))
    guessed = [
        name
        for name in raw.names
        if _PATIENT_NAMES.fullmatch(re.sub(r"[\W_]+", "_", name).lower()) and column_key(name) not in used
    ]
    for name in [named] if named else guessed:
        with suppress(SiteFault):
            sizes = Patients.of(raw, name).totals(raw, model, usable)
            is_common = np.count_nonzero(sizes > 1) >= max(_LEAST_REPEATED, _REPEATED_SHARE * sizes.size)
            if is_common and (named or sizes.size >= _LEAST_GUESSED):
                return Repeats(column=name if named or allows(name) else None)
    return None
