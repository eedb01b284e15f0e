"""Negative log-likelihoods."""

import numpy as np
from numpy import exp, log, pi
from scipy.linalg import cho_factor, cho_solve
from scipy.special import gammaln

from benchmarks.problem import Vector
from benchmarks.real.model import Range, differentiated, firm, measured, within


@within(Range(9, 35, 4), firm(-1, 2, 4), Range(-3, 3, 3))
def galaxies4(x: Vector) -> tuple[float, Vector]:
    """A mixture of four normals: the means in 1000 km/s, log deviations, and three logits."""
    velocity = measured("galaxies4")[0] / 1000
    logits, sigma = np.append(x[8:], 0), exp(x[4:8])
    log_weights, z = logits - np.logaddexp.reduce(logits), (velocity - x[:4]) / sigma
    terms = log_weights - x[4:8] - (z * z + log(2 * pi)) / 2
    totals = np.logaddexp.reduce(terms, axis=1, keepdims=True)
    shares = exp(terms - totals)
    slopes = np.hstack([shares * z / sigma, shares * (z * z - 1), shares - exp(log_weights)])
    return -totals.sum(), -slopes.sum(axis=0)[:-1]


@within(Range(2, 3.8, 3), firm(-8, 2, 6))
@differentiated
def earthquakes(x: Vector) -> Vector:
    """A stationary hidden Markov chain of three Poisson states: log means, and logits to leave."""
    [counts], eye = measured("earthquakes"), np.eye(3)
    moves = np.ones((x.shape[1], 3, 3), complex)
    moves[:, eye == 0] = exp(x[3:].T)
    moves /= moves.sum(axis=2, keepdims=True)
    stationary = np.linalg.inv(eye - moves + 1).sum(axis=1)
    years = moves * exp(counts[..., None] * x[:3].T - exp(x[:3].T))[:, :, None]
    total = -gammaln(counts + 1).sum()
    while len(years) > 1:  # Their product, taken in pairs, and rescaled against overflow.
        sizes = years.real[:, :1].max(axis=(1, 2, 3), keepdims=True)
        years, total, even = years * (1 / sizes), total + log(sizes).sum(), len(years) // 2 * 2
        years = np.concatenate([years[:even:2] @ years[1:even:2], years[even:]])
    return -total - log((stationary * years[0].sum(axis=2)).sum(axis=1))


def _normal(covariance: Vector, scatter: Vector) -> tuple[float, Vector, Vector]:
    """log det C + tr C⁻¹S, its derivative by C, and C⁻¹."""
    factor = cho_factor(covariance, check_finite=False)
    inverse = cho_solve(factor, np.eye(len(scatter)), check_finite=False)
    value = 2 * log(factor[0].diagonal()).sum() + (inverse * scatter).sum()
    return value, inverse - inverse @ scatter @ inverse, inverse


@within(Range(-1, 1, 12), firm(-5, 0, 6))
def factors(x: Vector) -> tuple[float, Vector]:
    """Two factors behind six tests of ability: loadings, and log uniquenesses."""
    covariance = measured("factors")[0][..., 0]
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    loadings, unique = x[:12].reshape(6, 2), exp(x[12:])
    value, slope, _ = _normal(loadings @ loadings.T + np.diag(unique), correlation)
    saturated = np.linalg.slogdet(correlation)[1] + 6
    return value - saturated, np.append(2 * slope @ loadings, slope.diagonal() * unique)


@within(Range(-2, 3, 2), Range(4, 10), Range(0, 8), Range(700, 1000))
def kriging(x: Vector) -> tuple[float, Vector]:
    """A Gaussian process over a terrain: log lengths, log variance, log noise, and the mean."""
    east, north, height = measured("kriging")
    apart = [(east - east.T) ** 2 * exp(-2 * x[0]), (north - north.T) ** 2 * exp(-2 * x[1])]
    signal, noise, y = exp(x[2] - sum(apart) / 2), exp(x[3]) * np.eye(len(east)), height - x[4]
    value, slope, inverse = _normal(signal + noise, y * y.T)
    changes = signal * apart[0], signal * apart[1], signal, noise
    gradient = [*(np.vdot(slope, change) / 2 for change in changes), -(inverse @ y).sum()]
    return (value + len(y) * log(2 * pi)) / 2, np.array(gradient)
