"""A site's task in `validate`."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compute.arrays import Floats, Ints
from compute.newton import minimise
from compute.normal import NormalEstimate
from compute.regression.likelihoods import likelihood
from compute.regression.sample import Sample
from compute.validation.risks import SCORE_GRID, Measured, Scored
from compute.validation.slope import slope_between
from protocol.methods.histogram import Histogram
from protocol.methods.validate import (
    SCORE_CELLS,
    SCORE_STEP,
    SLOPES,
    Figure,
    HazardFigures,
    Performance,
    RiskFigures,
    ScoreModel,
)
from site_agent.guards.blurring.blur import Blur
from site_agent.guards.faults import SiteFault
from site_agent.rows.access import Rows, as_it_is
from site_agent.rows.totals.hidden_totals import Tallies

_DECIMALS = 9
"""Of a score. Equal points on a risk chart must tie, whatever the order of the additions."""
_PAIR_SUMS = 5
_MOST_STEPS = 50


def score_model(task: ScoreModel, rows: Rows) -> Performance:
    """A site that answers alone gives the figures of its rows, and not of their histogram."""
    tallier = ScoreModelTallier(task)
    sample = tallier.scored(rows, blur := tallier.blur(rows))
    if task.family == "cox":
        tallies, slope = _hazard_tallies(sample, with_slope=True)
        return _hazard_figures(tallies, slope, blur)
    scores, places = np.unique(sample.x[:, 0], return_inverse=True)
    events = np.bincount(places, sample.y).astype(np.float64)
    return _risk_figures(Scored(scores, events, np.bincount(places) - events), _histograms(sample), blur)


@dataclass(frozen=True)
class ScoreModelTallier:
    """For a logistic model, the counts by outcome and score. For Cox, those of `_hazard_tallies`."""

    task: ScoreModel

    def blank(self) -> Tallies:
        if self.task.family == "cox":
            return Tallies(np.zeros(1, np.intp), np.zeros(_PAIR_SUMS + 2 * len(SLOPES)))
        return Tallies(np.zeros((2, SCORE_CELLS), np.intp), np.zeros(0))

    def blur(self, rows: Rows) -> Blur | None:
        question = self.task.model_dump_json(exclude_defaults=True)
        return (blur := rows.guard.blur(self.task.design.model, question)) and blur.about(question)

    def tally(self, rows: Rows, blur: Blur | None) -> Tallies:
        sample = self.scored(rows, blur)
        return (
            _hazard_tallies(sample)[0]
            if self.task.family == "cox"
            else Tallies(_histograms(sample), np.zeros(0))
        )

    def release(self, tallies: Tallies, blur: Blur) -> Performance:
        if self.task.family == "cox":
            return _hazard_figures(tallies, slope_between(*tallies.sums[_PAIR_SUMS:].reshape(2, -1)), blur)
        others, events = tallies.counts * 1.0
        return _risk_figures(Scored(SCORE_GRID, events, others), tallies.counts, blur)

    def scored(self, rows: Rows, blur: Blur | None) -> Sample:
        """The rows, with their score as the only column."""
        task, formula = self.task, self.task.design.model.formula
        if len(task.point) != len(task.design.columns) or formula.entry:
            raise SiteFault(
                "unsupported_task", detail="The point does not fit the design, or rows enter late."
            )
        about, score = (task.design, task.standardised), partial(_with_score, np.array(task.point))
        rows.check_points(task.family, [np.array(task.point)], *about)
        # Each part numbers its strata in its own way.
        parts = [score(rows.standardised(*about))] if formula.strata else rows.each(score, *about, as_it_is)
        scores, y = (
            np.concatenate([part.x[:, 0] for part in parts]),
            np.concatenate([part.y for part in parts]),
        )
        events = [part.event for part in parts if part.event is not None]
        scores = blur.about(np.array([y.size])).jittered(scores) if blur else scores
        return Sample(
            scores[:, None], y, event=np.concatenate(events) if events else None, strata=parts[0].strata
        )


def _with_score(point: Floats, sample: Sample) -> Sample:
    scores = sample.predictor(point)
    return replace(sample, x=scores.round(_DECIMALS)[:, None], offset=None)


def _cells(scores: Floats) -> Ints:
    cells: Ints = np.clip(np.rint(scores / SCORE_STEP) + SCORE_CELLS // 2, 0, SCORE_CELLS - 1).astype(np.intp)
    return cells


def _histograms(sample: Sample) -> Ints:
    places = SCORE_CELLS * sample.y.astype(np.intp) + _cells(sample.x[:, 0])
    return np.bincount(places, minlength=2 * SCORE_CELLS).reshape(2, SCORE_CELLS)


def _risk_figures(scored: Scored, counts: Ints, blur: Blur | None) -> Performance:
    rows, blur = int(counts.sum()), blur and blur.about(counts)

    def histogram(outcome: int) -> Histogram:
        own = blocks = counts[outcome]
        if blur and blur.min_cell > 1 and own.any():
            drawn = blur.about(own).blocks(
                SCORE_GRID, own if own.sum() >= blur.min_cell else counts.sum(axis=0), int(own.sum())
            )
            blocks = np.bincount(_cells(drawn), minlength=SCORE_CELLS)
        return Histogram(rows=int(own.sum()), blocks=tuple(blocks.tolist()))

    found = {
        "auc": scored.auc(),
        "brier": scored.brier(),
        "calibration_slope": scored.calibration_slope(),
        "calibration_intercept": scored.calibration_intercept(),
    }
    figures = {name: _figure(name, value, rows, blur) for name, value in found.items()}
    risks = RiskFigures.model_validate(figures | {"events": histogram(1), "others": histogram(0)})
    return Performance(rows=rows, risks=risks, blurred=bool(blur and blur.rounding))


def _hazard_tallies(sample: Sample, with_slope: bool = False) -> tuple[Tallies, NormalEstimate | None]:
    """The sums are those of the pairs within strata, then the gradient and the curvature at each slope."""
    # numba is slow to import, and a logistic model has no use for it.
    from compute.validation.rows.concordance import concordance_sums

    assert sample.event is not None
    sums, slope = np.zeros(_PAIR_SUMS + 2 * len(SLOPES)), None
    if sample.event.any():
        strata = np.zeros(1) if sample.strata is None else np.unique(sample.strata)
        for stratum in strata:
            own = slice(None) if sample.strata is None else sample.strata == stratum
            sums[:_PAIR_SUMS] += concordance_sums(sample.x[own, 0], sample.y[own], sample.event[own])
        evaluate = partial(likelihood("cox", replace(sample, x=sample.x - sample.x.mean())).evaluate, order=2)
        values = [evaluate(np.array([at])) for at in SLOPES]
        sums[_PAIR_SUMS:] = [*(v.gradient[0] for v in values), *(v.hessian[0, 0] for v in values)]
        # With every pair in order, or none, the slope is infinite.
        if with_slope and 0 < sums[0] < sums[1] and values[1].hessian[0, 0] > 1e-12:
            near = slope_between(*sums[_PAIR_SUMS:].reshape(2, -1))
            found = minimise(evaluate, np.array([near.estimate if near else 0.0]), _MOST_STEPS)
            if (
                found.converged
                and (curvature := found.evaluation.hessian[0, 0]) > 1e-6 * values[1].hessian[0, 0]
            ):
                slope = NormalEstimate(float(found.point[0]), curvature**-0.5)
    return Tallies(np.array([sample.y.size]), sums), slope


def _hazard_figures(tallies: Tallies, slope: NormalEstimate | None, blur: Blur | None) -> Performance:
    rows, c_index = int(tallies.counts[0]), None
    agreeing, pairs, squares, products, pair_squares = tallies.sums[:_PAIR_SUMS].tolist()
    gradients, curvatures = tallies.sums[_PAIR_SUMS:].reshape(2, -1)
    if pairs:
        # The infinitesimal jackknife. Each pair is in these sums twice.
        share = agreeing / pairs
        spread = max(squares - 2 * share * products + share**2 * pair_squares, 0)
        c_index = NormalEstimate(share, 2 * math.sqrt(spread) / pairs)
    if blur:
        blur = blur.about(tallies.counts)
        gradients = blur.moved("gradients", gradients, np.sqrt(np.maximum(curvatures, 0)))
        curvatures = blur.moved("curvatures", curvatures, curvatures / math.sqrt(rows))
        # The pairs only weigh the sites, and their exact number would tell the ranks of a few rows' times.
        pairs = float(f"{pairs:.2e}")
    hazards = HazardFigures(
        c_index=_figure("c_index", c_index, rows, blur),
        pairs=pairs / 2,
        calibration_slope=_figure("calibration_slope", slope, rows, blur),
        gradients=gradients.tolist(),
        curvatures=curvatures.tolist(),
    )
    return Performance(rows=rows, hazards=hazards, blurred=bool(blur and blur.rounding))


def _figure(
    name: str, found: Measured | NormalEstimate | None, rows: int, blur: Blur | None
) -> Figure | None:
    if found is None:
        return None
    value = found.value if isinstance(found, Measured) else found
    figure = Figure(estimate=value.estimate, se=value.se)
    return blur.figure(name, figure, rows, is_rank=name in ("auc", "c_index")) if blur else figure
