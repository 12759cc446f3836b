"""Disclosure control. Every task passes `Guard.admit`, and handlers see only the rows that it clears.

A patient's value could be read in six kinds of way. Each has its guard, in the modules named.

1. Too many numbers about the same rows (`thresholds`, `allowance`). Powers and transforms are limited, a
   group needs more rows as more functions of a column are known, and summaries and splits are counted.
2. A sum over one or two rows (`sums`, `cells`). The rows of a rare group, or overlap of two, are left out.
   Where a level has one or two events, the sandwich variance gives way to a scaled one.
3. Differences between analyses (`exposure`, `differences`, `suppression`). More rows are left out, until no
   combination with earlier sums singles one out.
4. Points of the asker's choosing (`points`). Coefficients and means must be plausible for the site's rows.
5. Refusals and small counts (`clearing`, `points`). The policy comes first, decisions rest on coarse sums,
   and counts are padded and rounded. Conditions and computed variables have guards of their own
   (`expressions`, `trackers`, `time_scales`, `forms`, `flow`).
6. Exact interpolation (`rounding`). A quantile fit is rounded. So are sandwiches and other summaries at the
   asker's points, after the first few. Survival curves and a model's performance are blurred (`blur`,
   `survival_times`).

Where a patient has several rows, these count patients (`patients`, `patient_cells`). A sandwich over the
asker's clusters is always rounded (`sampled_sandwich`).

`joint` applies the same rules to a total over several sites, and `incomplete_rows` to rows that are imputed.

A handler must itself call the `check_` methods on any coefficients, scores or weights that its task
brings, and `sandwich` on any sum of squared scores.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING

from compute.arrays import Floats
from compute.imputation.rows.dependence import Score
from compute.regression.fit import Fit
from compute.regression.sample import Sample
from compute.scatter import Scatter
from compute.tally import Tally
from compute.weighting import UNLIMITED, Reach
from protocol.methods.design import DescribeDesign, Design, Model
from protocol.methods.tasks import nested
from protocol.spelling import column_key
from site_agent.guards.aiming import points
from site_agent.guards.blurring.blur import Blur
from site_agent.guards.blurring.gap_scores import blurred_scores
from site_agent.guards.blurring.rounding import in_coarse_units, rounded_matrix, rounded_quantiles
from site_agent.guards.blurring.sampled_sandwich import rounded_by_clusters, scaled_by_design
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.allowance import Account, Items, limits
from site_agent.guards.history.memory import Clearance, Memory
from site_agent.guards.history.population import recognise
from site_agent.guards.history.row_slots import FIRST_PATIENT_SLOT, RowSlots, hash_text
from site_agent.guards.no_guard import K, NoGuard, Visit
from site_agent.guards.permission.columns import AllowedColumns
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import RawRows, Usable
from site_agent.guards.selection import thresholds
from site_agent.guards.selection.clearing import Asker, Clearing
from site_agent.guards.selection.incomplete_rows import IncompleteRows
from site_agent.guards.selection.patients import Patients, named_patients, policy_in_rows
from site_agent.guards.selection.sums import MOST_GRADES
from site_agent.rows.incomplete.gaps import Gaps
from site_agent.state.ledger import Ledger

if TYPE_CHECKING:
    from compute.transfer.rows.target import TargetFit

_CACHED_MODELS = 8
_MOST_VALUES = 64


@dataclass(frozen=True)
class Records:
    """Where a dataset's releases are remembered. By default nowhere that outlasts the rows in memory."""

    ledger: Ledger = field(default_factory=lambda: Ledger(None))
    dataset: str = ""
    """For a cohort, the dataset that it is drawn from."""
    whole: RawRows | None = None
    """For a cohort, all of that dataset's rows."""


class Guard(NoGuard):
    def __init__(self, policy: Policy, raw: RawRows, records: Records) -> None:
        self._policy, self._raw, self._records = policy, raw, records
        self._columns = AllowedColumns(policy, raw)
        self._asker, self._task = Asker(), ""
        self._cleared: tuple[Model, Clearance] | None = None
        self._check_model = lru_cache(_CACHED_MODELS)(self._columns.check)
        self.row_policy = self._in_rows = policy
        # The fault comes again with the first task, which can report it.
        with suppress(SiteFault):
            self.row_policy = self._in_rows = policy_in_rows(policy, self._all_patients)
        self.most_values = max(policy.min_cell, MOST_GRADES, min(self._in_rows.min_cell, _MOST_VALUES))

    def allows(self, column: str) -> bool:
        return self._columns.allows(column)

    def secret(self) -> int:
        """For draws that the asker must not be able to repeat. It outlasts a restart and a new export."""
        return int(hashlib.sha256(f"draws {self._clearing.population.secret}".encode()).hexdigest()[:16], 16)

    def admit(self, task: K, asker: Asker) -> K:
        """Clear the task's rows, and charge it to their allowance. Run the task that comes back."""
        # The ledger is asked again for each task, since the operator may have renewed the allowance.
        self._asker, self._cleared = asker, None
        for model in nested(task, Model):
            self.clearance(model)
            if isinstance(task, DescribeDesign):
                continue
            each = dict.fromkeys(map(column_key, model.columns), 1)
            self._task = self._digest(task.model_dump_json(exclude_defaults=True))
            if short := self._pay("max_summaries", {self._task: dict.fromkeys(each, task.summaries)}):
                raise SiteFault("max_summaries", *short)
            if task.split_by and task.splits:
                deal = self._digest(
                    f"{model.model_dump_json(exclude_defaults=True)} {getattr(task, task.split_by)}"
                )
                if self._pay("max_splits", {f"{deal} {k}": each for k in range(task.splits)}):
                    # Sums over enough known halves would solve for every row. These are a secret.
                    task = task.model_copy(update={task.split_by: self._clearing.population.secret})
        return task

    def charge_column(self, model: Model) -> None:
        """One summary of the model's first column. A wide table must not use up the one that groups it."""
        factor = model.factors[0]
        item = self._digest(model.model_dump_json(exclude_defaults=True))
        if self._pay("max_summaries", {item: dict.fromkeys(map(column_key, factor.sources), 1)}):
            raise SiteFault("max_summaries", factor.column)

    def vet(self, model: Model) -> None:
        """For a handler that chooses among models by their rows: all that comes before any row is read."""
        self._check_model(model)
        if model.expressions:
            self._clearing.pay_transforms(model, self._asker)

    def clearance(self, model: Model) -> Clearance:
        # Hashing a model of many terms, as a dictionary would, takes longer than a small site's sums.
        if self._cleared is None or self._cleared[0] is not model:
            self._check_model(model)
            if self._count < self._policy.min_rows:
                raise SiteFault("min_rows")
            self._cleared = model, self._clearing.clearance(model, self._asker)
        return self._cleared[1]

    def usable(self, model: Model) -> Usable:
        clearance = self.clearance(model)
        return self._clearing.usable(clearance)

    def clear_incomplete(self, model: Model, candidates: Callable[[], Gaps]) -> tuple[Clearance, Usable]:
        """Which of the model's incomplete rows may be imputed."""
        rows = IncompleteRows(self._clearing, model, self.clearance(model), candidates, self.most_values)
        return (found := rows.clearance(self._asker)), self._clearing.usable(found)

    def gap_scores(self, model: Model, scores: Mapping[str, Score]) -> dict[str, float]:
        return blurred_scores(self._clearing, model, scores, self._asker)

    def check_design(self, design: Design, rows: int) -> None:
        if not design.model.penalised:
            patients = self.clearance(design.model).patients
            thresholds.check_parameters(self._policy, patients or rows, len(design.columns))

    def check_points(
        self,
        family: str,
        coefficients: Sequence[Floats],
        scatter: Callable[[], Scatter],
        visit: Visit | None,
        observed: bool = True,
    ) -> None:
        """For sums weighted by a model of the asker's. Without `visit`, only its steepness is checked.

        A site whose outcome is not `observed` has nothing to judge by, and takes the steepest that any would.
        """
        if family == "gaussian":
            return
        policy = self._policy
        steepness = policy.max_steepness * (1 if observed else points.MOST_SUPPORT)
        spread = scatter()
        predictors = [points.Predictor.of(spread, point, family) for point in coefficients]
        if not all(predictor.is_plausible(steepness) for predictor in predictors):
            raise SiteFault("max_steepness")
        # Far enough out, arithmetic itself has steps: exp is capped, and underflows.
        if visit and family != "cox" and any(abs(p.mean) > points.FURTHEST_MEAN for p in predictors):
            raise SiteFault("max_steepness")
        model, clearance = self._cleared or (None, Clearance())
        by_cluster = policy.patient is None and clearance.patients is not None
        least = min(
            self._in_rows.min_effective_rows, ((by_cluster and clearance.patients) or spread.rows) / 5
        )
        doubtful = [
            point
            for point, predictor in zip(coefficients, predictors, strict=True)
            if (model and model.is_sampled) or predictor.least_effective_rows(family) < least
        ]
        if visit and doubtful:
            by_part = visit(
                lambda sample: [points.weight_logs(family, point, sample, by_cluster) for point in doubtful]
            )
            if min(map(points.effective_rows, zip(*by_part, strict=True))) < least:
                raise SiteFault("min_effective_rows")

    def check_score(self, tally: Tally) -> Tally:
        """A score that is not linear in the cleared columns is a column that the policy has yet to see."""
        thresholds.check_values(self._in_rows, tally, "the fitted score")
        return tally

    def check_weights(self, largest_share: float) -> None:
        if largest_share > self._policy.max_row_share:
            raise SiteFault("max_row_share", "the weights")

    def check_splines(self, knots: Mapping[str, Sequence[str]], visit: Visit) -> None:
        """The asker places the `knots`, so each placing is a new transform of the columns listed with it.

        `visit` gives the rows with their splines. A spline can be zero but for the rows beyond one knot.
        """
        if not knots:
            return
        items = {placing: dict.fromkeys(map(column_key, columns), 1) for placing, columns in knots.items()}
        if short := self._pay("max_transforms", items):
            raise SiteFault("max_transforms", *short)
        first, second = points.largest_leverages(visit)
        if first > self._policy.max_row_share + 1e-9 or (self._policy.min_cell > 2 and first + second > 1):
            raise SiteFault("max_row_share", "the splines")

    def check_window(self, window: float, spread: float) -> None:
        """Draws far wider than the outcome's `spread` would make a quantile's loss a sum over one tail."""
        if not window <= spread * self._policy.max_steepness / 3:
            raise SiteFault("max_steepness", "the draws")

    def sandwich(self, model: Model, plain: Floats, robust: Floats) -> Floats:
        """A sandwich covariance or its meat, which holds products of four columns. `plain` is the model's."""
        clearance = self.clearance(model)
        if (dispersion := clearance.dispersion) is not None:
            return scaled_by_design(plain, robust, dispersion) if model.is_sampled else dispersion * plain
        if model.cluster and clearance.effective_clusters and self._policy.rounding:
            return rounded_by_clusters(plain, robust, self._policy.rounding, clearance.effective_clusters)
        step = self._policy.rounding if clearance.rare_patterns else self.rounding(model)
        rows = (
            clearance.effective_clusters
            or clearance.patients
            or self._raw.profile(model, self.usable(model)).rows
        )
        return rounded_matrix(plain, robust, step * math.sqrt(2 / rows)) if step else robust

    def rounding(self, model: Model, points: int = 1) -> float:
        """For this task's summary at so many points of the asker's: 0 while it may still be exact."""
        items = {self._task: dict.fromkeys(map(column_key, model.columns), points)}
        return self._policy.rounding if self._pay("max_exact_points", items) else 0.0

    def blur(self, model: Model, question: str) -> Blur:
        """For distributions and ranks. Each different `question` about the model's columns is counted."""
        items = {self._digest(question): dict.fromkeys(map(column_key, model.columns), 1)}
        if short := self._pay("max_curves", items):
            raise SiteFault("max_curves", *short)
        return Blur(hash_text(f"blur {self.secret()}"), self._in_rows.min_cell, self._policy.rounding)

    def reach(self, dimensions: int = 0) -> Reach:
        """Weights that meet means in so many `dimensions` exactly end up, at the edge, on that many rows."""
        least = self._in_rows.min_effective_rows
        if least == 1:
            return UNLIMITED
        return Reach(partial(points.beyond_reach, tail=self._in_rows.min_rows), max(least, dimensions + 1))

    def quantile_fit(self, fit: Fit, sample: Sample) -> Fit:
        step = self._policy.rounding
        return rounded_quantiles(fit, sample, step) if step else super().quantile_fit(fit, sample)

    def target_fit(self, fit: "TargetFit", sample: Sample) -> "TargetFit":
        return in_coarse_units(fit, sample) if self._policy.rounding and not fit.chart.spherical else fit

    @cached_property
    def _all_patients(self) -> Patients | None:
        """Of the whole dataset, since its cohorts share one memory."""
        return named_patients(self._records.whole or self._raw, self._policy)

    @cached_property
    def _count(self) -> int:
        return self._raw.count()

    @cached_property
    def _clearing(self) -> Clearing:
        records, columns = self._records, set(map(column_key, self._raw.names))
        own = cache(self._raw.hashes)
        whole = cache(records.whole.hashes) if records.whole else own
        patients, row_slots = self._all_patients, None
        count = patients.count if patients else None
        population = recognise(
            records.ledger, records.dataset, columns, self._columns.identifiers, whole, own, count
        )
        if patients and self._policy.patient:
            patients = Patients.of(self._raw, self._policy.patient) if records.whole else patients
            slots = RowSlots.shared(
                patients.keys, population.secret, population.slot_count, FIRST_PATIENT_SLOT
            )
            row_slots, population = population.slots, replace(population, slots=slots)
        return Clearing(
            self._policy,
            self._raw,
            records.ledger,
            population,
            Memory(population.id, population.slots.occupied),
            patients,
            row_slots,
        )

    def _pay(self, rule: str, items: Items) -> list[str]:
        patients, whole = self._all_patients, self._records.whole or self._raw
        limit = limits(self._policy, patients.count if patients else whole.count())[rule]
        with self._records.ledger.transaction() as store:
            return Account(store, self._clearing.population.id).pay(rule, items, self._asker.analyst, limit)

    def _digest(self, text: str) -> str:
        return hashlib.sha256(f"{self._clearing.population.contents} {text}".encode()).hexdigest()[:32]
