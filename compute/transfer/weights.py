"""The penalised weights (14), as a quadratic form in Ω̂ and so with no sampling.

The target's estimate and each source's score have been standardised to covariance I. If source k's score
is Cₖθ plus independent noise, then θ − ΣΛₖSₖ has covariance RRᵀ + ΣΛₖ(I − Cₖ²)Λₖᵀ, with R = I − ΣΛₖCₖ.
"""

import numpy as np

from compute.arrays import Floats

_TOLERANCE = 1e-10
_MOST_STEPS = 20_000


def combined_covariance(weights: Floats, links: Floats) -> Floats:
    """(16), from the weights Λ (K, d, d) and the symmetric links C (K, d, d)."""
    identity = np.eye(links.shape[1])
    left = identity - (weights @ links).sum(axis=0)
    covariance: Floats = left @ left.T + (weights @ (identity - links @ links) @ weights.mT).sum(axis=0)
    return covariance


def optimal_weights(links: Floats) -> Floats:
    """(25): the minimiser with no penalty."""
    identity = np.eye(links.shape[1])
    gains = np.linalg.solve(identity - links @ links, links)
    return np.asarray(np.linalg.solve(identity + (gains @ links).sum(axis=0), gains), dtype=np.float64)


def penalised_weights(links: Floats, penalties: Floats, grouped: bool) -> Floats:
    """Minimise the trace of (16) plus Σ penaltyₖ·‖Λₖ‖₁, or with `grouped` Σ penaltyₖ·√d·‖Λₖ‖_F.

    Proximal gradient steps with momentum. Any weights give a valid estimate, so stopping early is harmless.
    """
    identity = np.eye(links.shape[1])
    noise = identity - links @ links
    step = 1 / (2 * (1 + np.linalg.eigvalsh((links @ links).sum(axis=0))[-1]))
    thresholds = step * penalties[:, None, None]
    weights = ahead = optimal_weights(links * (penalties < 1)[:, None, None])
    run = 0
    for _ in range(_MOST_STEPS):
        gradient = 2 * (ahead @ noise - (identity - (ahead @ links).sum(axis=0)) @ links)
        updated = _shrink(ahead - step * gradient, thresholds, grouped)
        if np.abs(updated - ahead).max() < _TOLERANCE:
            return updated
        run = 0 if np.vdot(ahead - updated, updated - weights) > 0 else run + 1
        weights, ahead = updated, updated + run / (run + 3) * (updated - weights)
    return weights


def _shrink(weights: Floats, thresholds: Floats, grouped: bool) -> Floats:
    sizes = (
        np.linalg.norm(weights, axis=(1, 2), keepdims=True) / weights.shape[1] ** 0.5
        if grouped
        else np.abs(weights)
    )
    shrunk: Floats = weights * np.maximum(sizes - thresholds, 0) / np.maximum(sizes, 1e-300)
    return shrunk
