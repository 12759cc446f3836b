"""`transfer`: sample at the target, score at the sources, and combine (Algorithm 1)."""

import numpy as np

from compute.arrays import Floats
from compute.seeds import site_seed
from compute.transfer.combination import Combined, Comparison, borrow, compare
from compute.transfer.quadratic import Quadratic
from coordinator.design.rounds import agree_design, numeric_outcome
from coordinator.plan import Plan, Sites, Steps
from coordinator.plans.transfer.findings import lay_out, warn_of_sources, warn_of_target
from protocol.errors import FormulaError, LimitError, SpecError
from protocol.failures import Failure
from protocol.methods.design import Design
from protocol.methods.transfer import (
    DIRECTION_ONLY,
    MAX_COEFFICIENTS,
    LocalQuadratic,
    Objective,
    SampleTarget,
    ScoreAtDraws,
    TargetSample,
    TransferSpec,
)

_MOST_PASSES = 3
_HOPELESS = 1e-8
"""A source with a smaller p-value is not asked again."""


def plan_transfer(spec: TransferSpec, sites: Sites) -> Plan:
    sites.depend_on(spec.target, "target")
    if (spec.like_sources or 0) > (offered := len(sites.reports) - 1):
        raise SpecError(
            f"`like_sources` is {spec.like_sources}, but the sites besides the target are {offered}."
        )
    agreement = yield from agree_design(
        spec.formula,
        numeric_outcome(spec.formula, spec.levels) if spec.loss == "auc" else "continuous",
        spec.levels,
        sites,
        least_sites=1,
        absorbed=spec.loss in DIRECTION_ONLY,
    )
    objective = _objective(spec, agreement.design)
    seed = site_seed(spec.settled_seed, spec.target)
    task = SampleTarget(objective=objective, effective_size=spec.effective_size, seed=seed)
    target = (yield from sites.ask({spec.target: task}))[spec.target]
    own = _quadratic(target.quadratic).covariance
    warn_of_target(spec, target, own, sites)

    rows = {name: agreement.facts[name].rows for name in sites.active if name != spec.target}
    sources, combined = yield from _gather(spec, objective, target, own, rows, sites)
    warn_of_sources(spec, sources, combined, sites)
    return lay_out(spec, agreement, target, own, sources, combined, sites)


def _objective(spec: TransferSpec, design: Design) -> Objective:
    if len(design.columns) > MAX_COEFFICIENTS:
        raise LimitError(
            f"`transfer` takes at most {MAX_COEFFICIENTS} coefficients; this has {len(design.columns)}."
        )
    if spec.loss in DIRECTION_ONLY and len(design.columns) < 2:
        raise FormulaError(f"The loss {spec.loss!r} weighs covariates against each other, so it needs two.")
    return Objective(design=design, loss=spec.loss, tau=spec.tau or 0.5)


def _gather(
    spec: TransferSpec,
    objective: Objective,
    target: TargetSample,
    own: Floats,
    rows: dict[str, int],
    sites: Sites,
) -> Steps[tuple[dict[str, Comparison], Combined]]:
    """Score at the target's estimate, then again at the combined one for as long as that moves.

    (15) is one Newton step. Its error is small beside the target's standard error, but not beside the
    much smaller one that large sources leave.
    """
    spread = np.linalg.cholesky(target.posterior_covariance)
    centre: Floats = np.zeros(objective.size)
    asked = list(rows)
    sources: dict[str, Comparison] = {}
    for _ in range(_MOST_PASSES):
        tasks = {
            name: ScoreAtDraws(
                objective=objective,
                coordinates=target.coordinates,
                center=centre.tolist(),
                # A small source needs wider draws to see enough rows change sides.
                root=(spread * (target.quadratic.rows / rows[name]) ** 0.5).tolist(),
                seed=site_seed(spec.settled_seed, name),
            )
            for name in asked
        }
        for name, reply in (yield from sites.ask(tasks)).items():
            try:
                sources[name] = compare(own, _quadratic(reply).moved(-centre))
            except np.linalg.LinAlgError:
                sites.leave_out(name, Failure(code="invalid_reply"))
        sources = {name: sources[name] for name in sites.active if name in sources}
        combined = borrow(own, list(sources.values()), grouped=spec.penalty == "group_lasso")
        step, centre = combined.estimate - centre, combined.estimate
        if step @ np.linalg.solve(combined.covariance, step) <= step.size:
            break
        asked = [name for name, source in sources.items() if source.p_value > _HOPELESS]
    return sources, combined


def _quadratic(reply: LocalQuadratic) -> Quadratic:
    return Quadratic(
        reply.rows, np.array(reply.score), np.array(reply.curvature), np.array(reply.score_variance)
    )
