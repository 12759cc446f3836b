"""The lasso's objectives written out plainly, and samples to try them on."""

import numpy as np
from scipy.special import expit

from compute.regression.sample import Sample

FAMILIES = ["gaussian", "binomial", "cox", "tilt"]


def simulate(family, rows=120, columns=8, seed=0, offset=False):
    """A sample with correlated columns in unequal units, and its weights. Cox has tied times."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((rows, columns)) + 0.7 * rng.standard_normal((rows, 1))
    eta = z[:, :3] @ [1.0, -0.8, 0.5]
    weights, event = rng.uniform(0.5, 2, rows), None
    if family == "gaussian":
        y = 5 + 3 * (eta + rng.standard_normal(rows))
    elif family == "binomial":
        y = rng.binomial(1, expit(eta - 0.5)).astype(float)
    elif family == "cox":
        y, event = np.round(rng.exponential(np.exp(-eta)), 1), rng.random(rows) < 0.7
    else:
        y = np.append(np.ones(rows - 1), 0.0)
        z[-1], weights[-1] = np.average(z[:-1], axis=0, weights=np.exp(-0.5 * eta[:-1])), 3 * rows
    x = z * rng.uniform(0.2, 5, columns) + rng.normal(0, 3, columns)
    return Sample(x, y, rng.normal(0.3, 0.3, rows) if offset else None, event), weights


def summed_loss(family, sample, weights, eta):
    """The weighted sum of the loss, and its gradient in η."""
    y, eta = sample.y, eta + (0 if sample.offset is None else sample.offset)
    if family == "gaussian":
        return weights @ (y - eta) ** 2 / 2, weights * (eta - y)
    if family == "binomial":
        return weights @ (np.logaddexp(0, eta) - y * eta), weights * (expit(eta) - y)
    if family == "tilt":
        return weights @ (y * np.exp(-eta) + (1 - y) * eta), weights * (1 - y - y * np.exp(-eta))
    events = sample.event & (weights > 0)
    loss, gradient = -(weights * events) @ eta, -weights * events
    for time in np.unique(y[events]):
        tie = events & (y == time)
        risks = weights * np.exp(eta) * ((y >= time) - np.outer(np.arange(tie.sum()) / tie.sum(), tie))
        loss += weights[tie].mean() * np.log(risks.sum(axis=1)).sum()
        gradient += weights[tie].mean() * (risks / risks.sum(axis=1, keepdims=True)).sum(axis=0)
    return loss, gradient


def deviation(values, weights):
    centred = values - np.average(values, axis=0, weights=weights)
    return np.sqrt(np.average(centred**2, axis=0, weights=weights))


def column_scales(family, sample, weights):
    return deviation(sample.x, weights * sample.y if family == "tilt" else weights)


def outcome_scale(family, sample, weights):
    if family != "gaussian":
        return 1.0
    return deviation(sample.y - (0 if sample.offset is None else sample.offset), weights)


def violation(gradient, beta, penalty, strength, unit=1.0):
    """The largest error in the optimality conditions."""
    factors = penalty.factors_for(len(beta))
    kept = np.isfinite(factors)
    assert not beta[~kept].any()
    beta, weight = beta[kept], strength * factors[kept]
    smooth, l1 = gradient[kept] + (1 - penalty.mixing) * weight * beta / unit, penalty.mixing * weight
    return np.where(beta == 0, np.abs(smooth) - l1, np.abs(smooth + l1 * np.sign(beta))).max(initial=0.0)


def row_violation(family, sample, penalty, strength, fit, weights=None):
    weights = np.ones(len(sample.y)) if weights is None else weights
    slopes = summed_loss(
        family, sample, weights / weights.sum(), fit.intercept + sample.x @ fit.coefficients
    )[1]
    scales, unit = column_scales(family, sample, weights), outcome_scale(family, sample, weights)
    varying = scales > 1e-12
    gradient = varying * (slopes @ (sample.x - sample.x.mean(axis=0))) / np.where(varying, scales, 1)
    return (
        max(abs(slopes.sum()), violation(gradient, fit.coefficients * scales, penalty, strength, unit)) / unit
    )
