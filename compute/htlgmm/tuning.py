"""Choose the kernel's weight α and the penalty's strength λ together (step 4 of A.1)."""

from collections.abc import Iterable, Sequence

import numpy as np

from compute.arrays import Floats
from compute.htlgmm.main_only import FOLD_TOLERANCE, RATIOS, STEPS, Penalties, Tuned, last
from compute.htlgmm.moments import Moments
from compute.htlgmm.one_step import Quadratic, quadratics
from compute.htlgmm.validation import Folds, Search, is_lower
from compute.lasso.gram import gram_lambdas, gram_path

KERNEL_WEIGHTS = (0.0, 0.5, 1.0, 3.0, 7.0, 15.0)


def tuned_one_step(
    whole: Moments, by_fold: Iterable[Moments], folds: Folds, penalties: Penalties | None, kernel: str
) -> tuple[Tuned, float]:
    """The estimate with the least held-out deviance, and its α."""
    weights = KERNEL_WEIGHTS[:1] if kernel == "none" else KERNEL_WEIGHTS
    objectives = [quadratics(moments, kernel, weights) for moments in (whole, *by_fold)]
    best = None
    for weight, (objective, *fold_objectives) in zip(weights, zip(*objectives, strict=True), strict=True):
        lambdas = grid(objective, penalties)
        search = searched(fold_objectives, folds, penalties, lambdas)
        if best is None or is_lower(search.loss, best[0].loss):
            best = search, objective, lambdas[: len(search.losses)], weight
    assert best is not None
    search, objective, lambdas, weight = best
    if penalties is None:
        estimate = objective.minimum()
    else:
        descent = lambdas[: search.best + 1]
        estimate = last(gram_path(objective.gram, objective.linear, penalties.whole, descent))
    return Tuned(estimate, search.fits, lambdas, search.losses), weight


def grid(objective: Quadratic, penalties: Penalties | None) -> Floats:
    """α changes the objective's scale, so each has its own λs."""
    if penalties is None:
        return np.zeros(1)
    return gram_lambdas(objective.gram, objective.linear, penalties.whole, STEPS, RATIOS[penalties.name])


def searched(
    objectives: Sequence[Quadratic], folds: Folds, penalties: Penalties | None, lambdas: Floats
) -> Search:
    if penalties is None:
        return folds.search([[objective.minimum()] for objective in objectives])
    return folds.search(
        [
            gram_path(objective.gram, objective.linear, penalty, lambdas, tolerance=FOLD_TOLERANCE)
            for objective, penalty in zip(objectives, penalties.folds, strict=True)
        ]
    )
