"""Test each source against the target, and combine them (section 2.3). The target's estimate is θ = 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from compute.arrays import Floats
from compute.transfer.quadratic import Quadratic
from compute.transfer.weights import combined_covariance, optimal_weights, penalised_weights

PENALTY = 0.003
"""λ of (14). A source is shut out when its p-value is below about half of this."""
_FLATTEST = 1e-4
"""The least link. A source that is flat in some direction then has a vast error there, but a finite one."""


@dataclass(frozen=True)
class Comparison:
    """A source's score beside the target, with both standardised to covariance I."""

    score: Floats
    link: Floats
    """The correlation (d, d) between the score and the target's estimate."""
    convex: bool

    @property
    def dissimilarity(self) -> float:
        """T of (13)."""
        return float(self.score @ self.score) if self.convex else np.inf

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.score.size, self.dissimilarity))


@dataclass(frozen=True)
class Combined:
    estimate: Floats
    covariance: Floats
    responses: Floats
    """The estimate's derivative (K, d, d) in each source's own estimate."""

    @property
    def shares(self) -> Floats:
        """Each source's part in the estimate, averaged over directions. The rest is the target's."""
        return np.asarray(np.einsum("kii->k", self.responses) / self.estimate.size)


@dataclass(frozen=True)
class OwnFit:
    """One site's estimate (d,) from its rows alone."""

    estimate: Floats
    covariance: Floats

    def errors(self, jacobian: Floats) -> Floats:
        """The standard errors (p,) of linear functions (p, d) of it."""
        errors: Floats = np.sqrt(np.einsum("ij,ij->i", jacobian @ self.covariance, jacobian))
        return errors


def compare(target_covariance: Floats, source: Quadratic) -> Comparison:
    """Standardise the source's score, in the orientation that lines it up with the target's coordinates."""
    noise = np.linalg.cholesky(source.score_variance / source.rows)
    slope = np.linalg.solve(noise, source.curvature @ np.linalg.cholesky(target_covariance))
    left, strengths, right = np.linalg.svd(slope)
    spreads = np.sqrt(1 + strengths**2)
    score = right.T @ (left.T @ np.linalg.solve(noise, source.score) / spreads)
    return Comparison(score, right.T * (strengths / spreads) @ right, source.is_convex)


def own_fit(target_covariance: Floats, source: Comparison) -> OwnFit:
    """The point at which the source's score would be 0."""
    strengths, directions = np.linalg.eigh(source.link)
    strengths = np.clip(strengths, _FLATTEST, 1 - _FLATTEST**3)
    axes = np.linalg.cholesky(target_covariance) @ directions / strengths
    return OwnFit(-axes @ (source.score @ directions), axes * (1 - strengths**2) @ axes.T)


def borrow(
    target_covariance: Floats, sources: Sequence[Comparison], grouped: bool = False, penalty: float = PENALTY
) -> Combined:
    """(14) to (16)."""
    penalties = np.array([penalty / max(source.p_value, 1e-100) for source in sources])
    links = _links(target_covariance, sources)
    return _combine(
        target_covariance, sources, penalised_weights(links, penalties, grouped) if sources else links
    )


def borrow_fully(target_covariance: Floats, sources: Sequence[Comparison]) -> Combined:
    """With the weights that would be best if every source shared the target's coefficients."""
    return _combine(target_covariance, sources, optimal_weights(_links(target_covariance, sources)))


def homogeneity_p_value(sources: Sequence[Comparison]) -> float:
    """Whether the target and these sources agree as a whole. Each alone may fit a vague target."""
    links, scores = np.array([s.link for s in sources]), np.array([s.score for s in sources])[:, :, None]
    identity = np.eye(links.shape[1])
    gap = (optimal_weights(links) @ scores).sum(axis=0)
    residuals = scores - links @ gap
    statistic = np.vdot(gap, gap) + np.vdot(residuals, np.linalg.solve(identity - links @ links, residuals))
    return float(chdtrc(scores.size, statistic))


def _links(target_covariance: Floats, sources: Sequence[Comparison]) -> Floats:
    return np.array([source.link for source in sources]).reshape(len(sources), *target_covariance.shape)


def _combine(target_covariance: Floats, sources: Sequence[Comparison], weights: Floats) -> Combined:
    root, links = np.linalg.cholesky(target_covariance), _links(target_covariance, sources)
    scores = np.array([source.score for source in sources]).reshape(len(sources), len(root))
    return Combined(
        estimate=-root @ np.einsum("kij,kj->i", weights, scores),
        covariance=root @ combined_covariance(weights, links) @ root.T,
        responses=root @ weights @ links @ np.linalg.inv(root),
    )
