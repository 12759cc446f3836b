"""The estimating equations for Cox models, which the paper does not give.

Write z̄ₑ(β) for the mean of z over the risk set of event e, weighted by exp x'β, and z̄ₑ(θ) for that under
a reduced model. Given who is at risk, the full model expects the reduced model's score to be

    Σₑ z̄ₑ(β) − z̄ₑ(θ),

which takes the place of (4), beside the partial score for (3). Neither needs a baseline hazard. It is the
reduced model's score for z less the full model's, so a row contributes the difference of its two score
residuals (Lin and Wei). That holds although the reduced model's hazards are not proportional.
"""

from dataclasses import replace

import numpy as np

from compute.arrays import Bools, Floats
from compute.htlgmm.calibration import Calibration
from compute.htlgmm.externals import Reduced
from compute.htlgmm.glm import finite_fit, residuals
from compute.htlgmm.moments import HIGH_LEVERAGE, Moments, weighted_gram
from compute.htlgmm.standard import leverages
from compute.regression.cox import CoxLikelihood, events_of
from compute.regression.sample import Sample


def cox_calibration(sample: Sample, reduced: Reduced, rows: Bools) -> Calibration:
    """On these rows, with θ̂_A fitted while θ_Z is held at the external estimate."""
    sample, a = sample.rows(rows), reduced.a[rows, 1:]
    z, size = sample.x[:, reduced.shared], a.shape[1]
    own = finite_fit("cox", replace(sample, x=a, offset=z @ reduced.estimates)) if size else np.zeros(0)
    likelihood, theta = CoxLikelihood(replace(sample, x=np.hstack([a, z]))), np.append(own, reduced.estimates)
    information = likelihood.evaluate(theta).hessian
    on_a = np.linalg.lstsq(information[:size, :size], information[:size, size:], rcond=1e-12)[0]
    net = np.vstack([-on_a, np.eye(z.shape[1])])
    gamma = net.T @ information[:, size:] / len(z)
    scores = likelihood.scores(theta) @ net
    return Calibration(z, scores, a @ on_a, gamma @ reduced.covariance @ gamma.T, gamma)


def cox_moments(sample: Sample, beta: Floats, calibration: Calibration, shares: Floats) -> Moments:
    """As `moments_at`. A row contributes its score residuals for (x, influence), and a `rest`.

    The rest hardly depends on whether the row is an event. So the model's variance, where it is asked for,
    is the information for (x, influence), plus the rest's second moment.
    """
    (n, p), q = sample.x.shape, calibration.z.shape[1]
    columns = np.hstack([sample.x, calibration.influence, calibration.z])
    likelihood, point = CoxLikelihood(replace(sample, x=columns)), np.append(beta, np.zeros(2 * q))
    information, gradients = likelihood.evaluate(point).hessian, -likelihood.scores(point)
    random, rest = gradients[:, : p + q], np.zeros((n, p + q))
    rest[:, p:] = gradients[:, p + q :] - random[:, p:] + calibration.fitted
    events = events_of(sample)
    if shares.min() == 1:
        covariance = information[: p + q, : p + q] + rest.T @ rest
    else:
        expected = np.maximum(events + residuals("cox", sample, sample.x @ beta), 0)
        inflation = jackknife_factors(sample.x, expected) if q else 1.0
        covariance = weighted_gram(random + rest, (1 - shares) * inflation) + weighted_gram(rest, shares)
        # A row of high leverage is so far from every risk set's mean that the overall mean can stand in.
        covariance += weighted_gram(columns[:, : p + q], shares * expected)
    covariance[p:, p:] += n**2 * calibration.noise
    jacobian = np.vstack([information[:p, :p], information[p + q :, :p]])
    # The column of ones has no information. An equation of its own, of a typical size, holds β₀ at 0.
    jacobian[0, 0] = covariance[0, 0] = events.sum()
    return Moments(beta, (random + rest).mean(axis=0), jacobian / n, covariance / n, n, calibration.gamma)


def jackknife_factors(x: Floats, expected: Floats) -> Floats:
    """1 / (1 − h)² as in HC3, with the leverages h (n,) of rows that weigh as their `expected` events.

    The rest is largest in the rows of highest leverage, so a plain sandwich is too small with few events.
    """
    factors: Floats = (1 - np.minimum(leverages(x * np.sqrt(expected)[:, None]), HIGH_LEVERAGE)) ** -2
    return factors
