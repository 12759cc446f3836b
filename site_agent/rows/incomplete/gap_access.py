"""A dataset's incomplete rows as tasks see them: cleared by the guards, imputed, and kept between rounds."""

from functools import lru_cache, partial

import numpy as np

from compute.arrays import Floats
from compute.imputation.rows.chained import Variable
from compute.imputation.rows.completed import Completed, MeanLikelihood
from compute.imputation.rows.dependence import Score, dependence_score
from compute.imputation.rows.outcome import standardised
from protocol.formula.terms import Factor
from protocol.methods.design import MOST_GAP_SCORES, Design, Model, Standardised
from protocol.methods.imputation import EvaluateImputed, FitImputed
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.memory import Clearance
from site_agent.guards.no_guard import NoGuard
from site_agent.guards.raw_rows import EVERYTHING, Usable
from site_agent.guards.selection.risk_sets import check_compared
from site_agent.rows.incomplete.gaps import Gaps, with_only
from site_agent.rows.incomplete.imputing import complete
from site_agent.rows.storage import Storage

_CACHED = 2
_LEAST_GAPS = 10
_LEAST_SHARE = 0.02
_LARGEST_SCORE = 5
_MOST_COVARIATES = 50


class GapAccess:
    def __init__(self, storage: Storage, guard: NoGuard) -> None:
        self._storage, self._guard = storage, guard
        self._candidates = lru_cache(_CACHED)(self._find_candidates)
        self._chosen = lru_cache(_CACHED)(self._choose)
        self._likelihoods = lru_cache(_CACHED)(self._likelihood)

    def clearance(self, model: Model) -> Clearance:
        return self._cleared(model)[0]

    def gaps(self, model: Model) -> Gaps:
        """The model's complete rows, and the incomplete ones that it may impute."""
        return self._chosen(model, self._guard.usable(model), self._cleared(model)[1])

    def withholds(self, model: Model) -> bool:
        """Whether rows with gaps to fill stay out. Of one or two, not even that is said."""
        policy, fillable = self._guard.row_policy, self._candidates(model, self._guard.usable(model))[1]
        return fillable - int(self.gaps(model).incomplete.sum()) >= (policy.min_cell if policy else 1)

    def completed(self, task: FitImputed) -> Completed:
        return complete(self.gaps(task.design.model), task.design, None, task.imputations, task.seed)

    def likelihood(self, task: EvaluateImputed) -> tuple[MeanLikelihood, Completed]:
        gaps = self.gaps(task.design.model)
        return self._likelihoods(
            task.family, gaps, task.design, task.standardised, task.imputations, task.seed
        )

    def scores(self, model: Model) -> dict[str, int]:
        """For the factors with most gaps, whether those depend on the outcome: a z statistic, made coarse."""
        is_plain = not (model.penalised or model.covariates_only or model.cluster)
        is_cheap = self._storage.cells_in_memory and len(model.formula.covariates) <= _MOST_COVARIATES
        if not (is_plain and is_cheap):
            return {}
        policy, profile = self._guard.row_policy, self._storage.profile(model, EVERYTHING)
        least = max(_LEAST_GAPS, policy.min_rows, policy.min_cell) if policy else _LEAST_GAPS
        if max(profile.missing.values()) < max(least, _LEAST_SHARE * profile.rows):
            return {}
        try:
            gaps = Gaps.of(self._storage, model)
        except SiteFault:
            # A fault in a row that the model drops must not stop it.
            return {}
        counts = {block[0]: int(gaps.missing[block[0]].sum()) for block in gaps.blocks}
        tested = [f for f in sorted(counts, key=counts.__getitem__, reverse=True) if counts[f] >= least]
        exact = {f.name: score for f in tested[:MOST_GAP_SCORES] if (score := _score(gaps, f)) is not None}
        return {
            name: round(np.clip(score, -_LARGEST_SCORE, _LARGEST_SCORE))
            for name, score in self._guard.gap_scores(model, exact).items()
        }

    def _cleared(self, model: Model) -> tuple[Clearance, Usable]:
        usable = self._guard.usable(model)
        return self._guard.clear_incomplete(model, lambda: self._candidates(model, usable)[0])

    def _find_candidates(self, model: Model, usable: Usable) -> tuple[Gaps, int]:
        """Also the number of all rows that have an outcome, and gaps to fill."""
        whole, cleared = Gaps.of(self._storage, model), self._storage.frame(model, usable)
        fillable = whole.incomplete & ~whole.outside_definitions(self._storage)
        kept, count = cleared.complete.copy(), int(fillable.sum())
        kept[whole.frame.complete] |= fillable & whole.with_known_levels(cleared)
        if np.array_equal(kept, whole.frame.complete):
            return whole, count
        return Gaps.of(self._storage, model, Usable(kept=kept)), count

    def _choose(self, model: Model, usable: Usable, allowed: Usable) -> Gaps:
        gaps = self._candidates(model, usable)[0]
        if allowed.kept is not None:
            kept = gaps.frame.complete.copy()
            kept[gaps.frame.complete] = ~gaps.incomplete | allowed.kept[gaps.frame.complete]
            gaps = Gaps.of(self._storage, model, Usable(kept=kept))
        if policy := self._guard.row_policy:
            check_compared(policy, self._storage, with_only(model), Usable(kept=gaps.frame.complete))
        return gaps

    @staticmethod
    def _likelihood(
        family: str, gaps: Gaps, design: Design, scales: Standardised, count: int, seed: int
    ) -> tuple[MeanLikelihood, Completed]:
        completed = complete(gaps, design, scales, count, seed)
        return MeanLikelihood.of(family, completed), completed


def _score(gaps: Gaps, factor: Factor) -> Score | None:
    missing, outcome = gaps.missing[factor], gaps.outcome_score()
    others = [
        f for f in gaps.frame.model.formula.covariates if not np.array_equal(gaps.missing.get(f, ()), missing)
    ]
    columns = np.vstack([np.empty((0, missing.size)), *map(partial(_centred, gaps), others)])
    return dependence_score(missing, outcome[0], standardised(columns)) if len(outcome) else None


def _centred(gaps: Gaps, factor: Factor) -> Floats:
    """(columns, n), with the mean in each gap."""
    missing = gaps.missing.get(factor, np.zeros(gaps.frame.rows, np.bool_))
    variable = Variable(gaps.values(factor), missing, factor in gaps.frame.categories)
    columns = variable.encoded(variable.values[None])[0]
    found: Floats = (columns - columns[:, ~missing].mean(axis=1, keepdims=True)) * ~missing
    return found
