"""Adaptive Metropolis–Hastings for a density that is close to normal, but rough.

A proposal is part of the current point plus part of a fresh draw from a fitted multivariate t, and leaves
that t invariant. Where the fit is good the whole draw is fresh and successive points are nearly independent.
Where it is poor the step shrinks into a random walk. The chains move in step, so that the density's compiled
kernel is called once for them all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from compute.jit import kernel
from compute.transfer.mixing import Mixing, diagnose

_CHAINS = 8
_TAIL = 10
"""The t's degrees of freedom."""
_WARM_UP_STAGES = 4
_ACCEPTANCE = 0.3
_MOST_STEPS = 20_000

Energy = Callable[[Floats], Floats]
"""−log density, up to a constant, at each of some points (B, d)."""


@dataclass(frozen=True)
class Posterior:
    mean: Floats
    covariance: Floats
    mixing: Mixing
    draws: int


@kernel
def _propose(points: Floats, noise: Floats, gammas: Floats, step: float) -> Floats:
    """The t is a scale mixture of normals: draw the scale given the point, then move within that normal."""
    proposals = np.empty_like(points)
    for chain in range(points.shape[0]):
        scale = np.sqrt((_TAIL + _square(points[chain])) / (2 * gammas[chain]))
        for j in range(points.shape[1]):
            proposals[chain, j] = np.sqrt(1 - step**2) * points[chain, j] + step * scale * noise[chain, j]
    return proposals


@kernel
def _square(point: Floats) -> float:
    total = 0.0
    for value in point:
        total += value * value
    return total


@kernel
def _accept(points: Floats, energies: Floats, proposals: Floats, proposed: Floats, slack: Floats) -> int:
    """Move each chain whose proposal passes the Metropolis–Hastings test, and count them."""
    accepted, exponent = 0, (_TAIL + points.shape[1]) / 2
    for chain in range(points.shape[0]):
        relief = exponent * np.log((_TAIL + _square(proposals[chain])) / (_TAIL + _square(points[chain])))
        if proposed[chain] - energies[chain] - relief < slack[chain]:
            accepted += 1
            energies[chain] = proposed[chain]
            for j in range(points.shape[1]):
                points[chain, j] = proposals[chain, j]
    return accepted


class _Chains:
    def __init__(self, energy: Energy, covariance: Floats, rng: np.random.Generator) -> None:
        self._energy, self._rng = energy, rng
        self._centre, self._root, self._step = np.zeros(len(covariance)), np.linalg.cholesky(covariance), 0.7
        # Starting wider than the density is what lets R-hat see a chain that is stuck.
        self._points = 1.5 * rng.standard_normal((_CHAINS, len(covariance))) @ self._root.T
        while not np.isfinite(energy(self._points)).all():
            self._points /= 2
        self._acceptance = 0.0

    def run(self, steps: int) -> Floats:
        """(steps, chains, d)"""
        rng, size, root = self._rng, len(self._centre), self._root.T.copy()
        points = np.ascontiguousarray(
            np.linalg.solve(self._root, (self._points - self._centre).T).T, np.float64
        )
        energies, accepted = self._energy(self._points), 0
        noise, slack = rng.standard_normal((steps, _CHAINS, size)), rng.standard_exponential((steps, _CHAINS))
        gammas = rng.standard_gamma((_TAIL + size) / 2, (steps, _CHAINS))
        path = np.empty((steps, _CHAINS, size))
        for i in range(steps):
            proposals = _propose(points, noise[i], gammas[i], self._step)
            accepted += _accept(
                points, energies, proposals, self._energy(self._centre + proposals @ root), slack[i]
            )
            path[i] = points
        draws: Floats = self._centre + path @ root
        self._points, self._acceptance = draws[-1], accepted / (steps * _CHAINS)
        return draws

    def adapt(self, draws: Floats) -> None:
        """Refit the t, trusting the draws as far as their number of moves allows."""
        flat = draws.reshape(-1, draws.shape[2])
        moves = self._acceptance * len(flat) * self._step**2
        trust = moves / (moves + 5 * flat.shape[1])
        self._centre = self._centre + trust * (flat.mean(axis=0) - self._centre)
        gaps = flat - self._centre
        self._root = np.linalg.cholesky(
            trust * gaps.T @ gaps / len(flat) + (1 - trust) * self._root @ self._root.T
        )
        self._step = min(1.0, self._step * np.exp(2.5 * (self._acceptance - _ACCEPTANCE)))


def sample(energy: Energy, covariance: Floats, effective_size: int, rng: np.random.Generator) -> Posterior:
    """Run from around 0, with `covariance` as the first guess, until the chains have mixed or give up."""
    chains = _Chains(energy, covariance, rng)
    for _ in range(_WARM_UP_STAGES):
        chains.adapt(chains.run(20 + 5 * len(covariance)))
    draws = chains.run(min(2 * effective_size // _CHAINS, _MOST_STEPS))
    while not (mixing := diagnose(draws)).reaches(effective_size) and len(draws) < _MOST_STEPS:
        growth = np.clip(1.1 * effective_size / mixing.effective_size - 1, 0.25, 2)
        draws = np.concatenate([draws, chains.run(min(int(growth * len(draws)), _MOST_STEPS - len(draws)))])
    flat = draws.reshape(-1, len(covariance))
    return Posterior(flat.mean(axis=0), np.atleast_2d(np.cov(flat.T)), mixing, len(flat))
