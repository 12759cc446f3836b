"""Two ways to the same optimum. Each shortens any step that does not lower the global objective."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from compute.arrays import Floats
from compute.pooled.identification import reaching
from compute.pooled.inference import dependent_parameters, flat_projection, redundant_parameters
from compute.pooled.lookahead import Forecast, forecast
from compute.pooled.objective import Objective, State, Totals
from compute.pooled.secants import Secants
from coordinator.plan import Steps
from coordinator.plans.pooled.details import Iterate
from coordinator.plans.pooled.members import Members, TooFarError
from coordinator.plans.pooled.shortcuts import NEAR_ENOUGH, Trends, stand_ins_for
from protocol.errors import AnalysisError
from protocol.wording import listing, quoted

# The decrement gᵀH⁻¹g is the squared distance to the optimum, in standard errors.
_CONVERGED = 1e-12
_NEARLY = 1e-2
_NEGLIGIBLE_STEP = 1e-7
_FORESEEN_STEP = 2e-6
"""A forecast gives the Hessian after such a step well enough for standard errors to about six digits."""
_LAST_STEP = 5e-3
"""After a forecast step this short, the next is nearly always one that is foreseen."""
_MOST_FORECASTS = 5
_LONGEST_STEP = 10.0
_LOCAL_STEP = 0.5
_MOST_NEWTON_STEPS = 60
_MOST_SURROGATE_STEPS = 100
_MOST_SHORTENINGS = 25

Role = Literal["alone", "joined"] | None
"""Where studies may settle what the rows leave open: whether a fit is the one without them or with them."""


def _collinearity(names: list[str], dependent: list[int], information: Floats) -> AnalysisError:
    causes = [
        f"{names[j]!r} ({f'given by {quoted(names[k] for k in parts)}' if parts else 'constant'})"
        for j, parts in redundant_parameters(information).items()
    ]
    count = f"{len(causes)} must go" if len(causes) > 1 else "One must go"
    return AnalysisError(
        f"The pooled rows cannot estimate {quoted(names[j] for j in dependent)}: constant or collinear "
        f"terms. {count}. For example, drop {listing(causes) or 'the last'}."
    )


class FlatRowsError(Exception):
    """The rows leave some combination of the coefficients open, which the studies may yet settle."""


@dataclass
class Solver:
    members: Members
    objective: Objective
    sandwich: bool
    """Whether the last round must bring the scores' outer products."""
    thinned: Collection[int] = ()
    """Parameters of columns that the policies took rows from. If that cost their estimate, it is no error."""
    checks_variance: bool = False
    """Whether to ask for the outer products too in rounds that are needed anyway."""
    role: Role = None
    flat: Floats | None = None
    """The projection on to the combinations that the rows leave open."""
    looks_ahead: bool = False
    """Whether the first steps from the start may go where stand-ins predict the optimum."""
    trends: Trends | None = None
    """The round that tests proportional hazards, if it may serve as the fit's last one too."""
    trace: list[Iterate] = field(default_factory=list)
    unestimable: list[int] = field(default_factory=list)

    def newton(self, theta: Floats, close: bool = False) -> Steps[tuple[State, Floats]]:
        """Newton's method on summed Hessians. Gives the last state and, a negligible step on, the optimum."""
        wanted = self.sandwich or self.checks_variance
        state = self._at((yield from self._evaluate(theta, True, close and wanted)))
        state = yield from self._of_full_rank(state, at_start=theta is self.members.layout.start)
        if self.looks_ahead and self.flat is None:
            state, optimum = yield from self._look_ahead(state)
            if optimum is not None:
                return state, optimum
        previous = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            step = self._newton_step(state)
            decrement, length = float(-step @ state.gradient), self._length(step)
            self._note("newton", state)
            # Near a finite optimum each step squares the decrement. Under separation it falls by a factor e.
            is_separated = (
                length > 1e-3 and previous / 10 < decrement < 1e-4 and self.objective.freedom is None
            )
            if is_separated:
                self._give_up_on(step)
            # Rounding, or a profiled σ, can keep a tiny decrement from falling further.
            if (
                is_separated
                or length < _NEGLIGIBLE_STEP
                or (length < 1e-3 and (decrement < _CONVERGED or previous <= decrement < 1e-8))
            ):
                if self.sandwich and state.totals.score_outer is None:
                    state = self._at((yield from self._evaluate(state.theta, True, True)))
                return state, state.theta + step
            outer = wanted and (decrement < _NEARLY or self.objective.freedom is not None)
            evaluate = partial(self._evaluate, hessian=True, score_outer=outer)
            state, _ = yield from self._descend(state, step, evaluate)
            previous = decrement
        raise AnalysisError(
            f"The fit did not converge in {_MOST_NEWTON_STEPS} Newton steps. Try a simpler model."
        )

    def surrogate(self, theta: Floats) -> Steps[tuple[State, Floats]]:
        """Algorithm 1. Matrices travel only in the Newton round at its end, which also proves convergence."""
        state = self._at((yield from self.members.evaluate(theta)))
        secants, caution = Secants(), 1.0
        for _ in range(_MOST_SURROGATE_STEPS):
            self._note("surrogate", state)
            answer = yield from self.members.surrogate_step(
                state, secants.unexplained(state.gradient), caution
            )
            step = secants.completed(answer)
            decrement = float(-step @ state.gradient)
            if abs(decrement) < _CONVERGED / 10 or self._length(step) < _NEGLIGIBLE_STEP / 10:
                return (yield from self.newton(state.theta + step, close=True))
            if decrement < 0:
                secants = Secants()
                continue
            after, shortened = yield from self._descend(state, step, self.members.evaluate)
            caution = caution * 4 if shortened and not secants.pairs else caution
            # Over a long step the curvature itself changes, and the secant would mislead.
            if self.objective.freedom is not None or self._length(after.theta - state.theta) < _LOCAL_STEP:
                secants.record(after.theta - state.theta, after.gradient - state.gradient)
            state = after
        return (yield from self.newton(state.theta))

    def _look_ahead(self, state: State) -> Steps[tuple[State, Floats | None]]:
        """Also the optimum, if the step to it needs no round. Otherwise Newton's method goes on."""
        stand_ins, before = stand_ins_for(self.members, state.totals.matrix), None
        for _ in range(_MOST_FORECASTS):
            if (plain := self._length(self._newton_step(state))) < _NEGLIGIBLE_STEP:
                break
            if not (ahead := stand_ins and forecast(stand_ins, state.totals, before)):
                break
            self._note("newton", state)
            foreseen = NEAR_ENOUGH if self.trends else _FORESEEN_STEP
            if before and max(self._length(ahead.step), plain / 2) < foreseen and not self.sandwich:
                totals = replace(state.totals, hessian=ahead.expected.hessian)
                return self._at(totals), state.theta + ahead.step
            before, state = state.totals, (yield from self._follow(state, ahead))
        return state, None

    def _follow(self, state: State, ahead: Forecast) -> Steps[State]:
        if self.trends and self._length(ahead.step) < _LAST_STEP:
            if totals := (yield from self.trends.evaluate(state.theta + ahead.step, ahead.expected.loss)):
                return self._at(totals)
            self.trends = None
        outer = self.sandwich and -ahead.step @ state.gradient < _NEARLY
        evaluate = partial(self._evaluate, hessian=True, score_outer=bool(outer))
        return (yield from self._descend(state, ahead.step, evaluate))[0]

    def _evaluate(
        self, theta: Floats, hessian: bool, score_outer: bool, tentative: bool = False
    ) -> Steps[Totals]:
        """No site is sent the part of θ that the rows leave open.

        The studies alone set it, and where two columns all but agree it could move one patient's prediction.
        """
        if self.role is None or self.flat is None:
            return (yield from self.members.evaluate(theta, hessian, score_outer, tentative))
        kept = np.eye(theta.size) - self.flat
        totals = yield from self.members.evaluate(kept @ theta, hessian, score_outer, tentative)
        return replace(
            totals,
            theta=totals.theta + self.flat @ theta,
            gradient=kept @ totals.gradient,
            hessian=kept @ totals.matrix @ kept,
        )

    def _newton_step(self, state: State) -> Floats:
        if self.role == "joined":
            return self.objective.newton_step(state)
        hessian = state.weight * state.totals.matrix + state.external_precision
        step: Floats = -np.linalg.lstsq(hessian, state.gradient)[0]
        return step

    def _descend(
        self, state: State, step: Floats, evaluate: Callable[..., Steps[Totals]]
    ) -> Steps[tuple[State, bool]]:
        if self.objective.freedom is None:
            step = step * min(1.0, (_LONGEST_STEP + self._length(state.theta)) / self._length(step))
        for attempt in range(_MOST_SHORTENINGS):
            if not self.objective.is_defined(state.theta + step):
                step = step / 4
                continue
            try:
                totals = yield from evaluate(state.theta + step, tentative=True)
            except TooFarError:
                step = step / 4
                continue
            trial = self._at(totals)
            slope, rise = float(step @ state.gradient), trial.value - state.value
            # Near the optimum the fall in the objective is lost in rounding, but its slope is not.
            is_unclear = rise < 1e-10 * (1 + abs(state.value)) or state.totals.is_loss_foreseen
            if rise < 0 or (is_unclear and step @ trial.gradient < -2 * slope):
                return trial, attempt > 0
            step = step * np.clip(slope / (slope - step @ trial.gradient), 0.1, 0.5)
        raise AnalysisError("The fit did not converge: no further step improves it. Try a simpler model.")

    def _length(self, step: Floats) -> float:
        return float(np.abs(step).max()) / self.members.layout.outcome_spread

    def _note(self, algorithm: str, state: State) -> None:
        estimates = (self.members.layout.transform @ state.theta).tolist()
        self.trace.append(Iterate(algorithm=algorithm, objective=state.value, estimates=estimates))

    def _of_full_rank(self, state: State, at_start: bool) -> Steps[State]:
        """Far along a separating direction the information vanishes too, but not at the start."""
        layout = self.members.layout
        if self.role == "joined" or not (flat := dependent_parameters(state.totals.matrix)):
            return state
        totals = state.totals
        if not at_start:
            totals = yield from self.members.evaluate(layout.start, hessian=True)
        if dependent := dependent_parameters(totals.matrix):
            if self.objective.densities:
                raise FlatRowsError
            if self.role == "alone":
                self._leave_open(flat_projection(totals.matrix))
                return self._at(state.totals)
            if self._is_thinned(dependent):
                self.flat = flat_projection(totals.matrix)
                self._mark(dependent, self.flat / np.sqrt(self.flat.diagonal().max()))
                return self._at(state.totals)
            raise _collinearity(layout.names, dependent, totals.matrix)
        raise self._separation(flat)

    def _leave_open(self, flat: Floats) -> None:
        self.flat = flat
        self.unestimable += reaching(self.members.layout.transform, flat)
        if self.objective.freedom is not None:
            self.objective = replace(self.objective, freedom=self.objective.freedom + round(np.trace(flat)))

    def _give_up_on(self, step: Floats) -> None:
        """The other coefficients have converged: in the limit the separated rows add nothing to them."""
        moving = np.flatnonzero(np.abs(step) > 0.01 * np.abs(step).max()).tolist()
        if not self._is_thinned(moving):
            raise self._separation(moving)
        self._mark(moving, step[:, None])

    def _is_thinned(self, parameters: list[int]) -> bool:
        slopes = {j for j in parameters if j >= self.members.layout.intercepts}
        return bool(slopes) and slopes <= set(self.thinned)

    def _mark(self, parameters: list[int], directions: Floats) -> None:
        """On centred columns an intercept moves with any slope, so it is judged in the data's own units."""
        layout = self.members.layout
        baselines = np.abs(layout.transform @ directions)[: layout.intercepts].max(axis=1) > 0.1
        self.unestimable += [
            *np.flatnonzero(baselines).tolist(),
            *(j for j in parameters if j >= layout.intercepts),
        ]

    def _at(self, totals: Totals) -> State:
        if self.flat is not None and totals.hessian is not None and self.role != "joined":
            totals = replace(totals, hessian=totals.hessian + self.flat)
        return self.objective.at(totals)

    def _separation(self, parameters: list[int]) -> AnalysisError:
        layout = self.members.layout
        blamed = [j for j in parameters if j >= layout.intercepts] or parameters
        return AnalysisError(
            f"Separation in the pooled rows: {quoted(layout.names[j] for j in blamed)} can predict some "
            "outcomes perfectly, so the estimate is infinite. Drop the term, or merge its rare levels."
        )
