"""Which sensors lie behind a signal.

A sensor's reconstruction-based contribution is how far the row's Mahalanobis distance would fall if that
sensor alone were corrected. Unlike a plain share of T² or SPE, it is largest for the one at fault.
"""

from collections.abc import Mapping

import numpy as np

from spcmon._arrays import FloatArray


def conditional_errors(precision: FloatArray) -> FloatArray:
    """Takes a centred row to each value's error from what the others imply, in its own standard deviations.

    The square of that error is the value's reconstruction-based contribution to the Mahalanobis distance.
    """
    return precision / np.sqrt(np.diag(precision))


def roots_over_lags(precision: FloatArray, lags: int) -> FloatArray:
    """(lags + 1, lags + 1, sensors): the inverse square root of each sensor's own block of the precision."""
    places = np.arange(len(precision)).reshape(lags + 1, -1).T
    values, vectors = np.linalg.eigh(precision[places[:, :, None], places[:, None, :]])
    roots = vectors / np.sqrt(np.maximum(values, 1e-12))[:, None, :] @ vectors.transpose(0, 2, 1)
    return np.ascontiguousarray(roots.transpose(1, 2, 0))


def errors_over_lags(centred: FloatArray, precision: FloatArray, roots: FloatArray) -> FloatArray:
    """Takes centred windows to errors whose squares, summed over a sensor's lags, are its contribution.

    All lags of a sensor are corrected together. One at a time, each would vouch for the others' bias.
    """
    pull = (centred @ precision).reshape(len(centred), len(roots), -1)
    return np.asarray(np.einsum("rls,lms->rms", pull, roots).reshape(centred.shape))


def reconstruction(errors: FloatArray) -> FloatArray:
    """Signed contributions, summed over lags, from (rows, lags, sensors) errors given all other values."""
    return np.asarray(np.copysign(np.square(errors).sum(axis=1), errors.sum(axis=1)))


def with_memory(
    errors: FloatArray, levels: FloatArray, smoothed: Mapping[str, FloatArray], weight: float
) -> FloatArray:
    """The same, with what earlier rows showed: a smoothed statistic signals on more than its own row.

    Each term is twice a log-likelihood ratio: for a fault in this window, for a lasting shift, and for more
    noise. `levels` has each sensor's error alone, then each one's given the others.
    """
    halves = len(levels), 2, -1
    shift, ratio = smoothed["shift"].reshape(halves), np.maximum(smoothed["noise"], 1.0)
    evidence = (
        np.square(errors).sum(axis=1) + np.square(shift).sum(axis=1) + (ratio - 1 - np.log(ratio)) / weight
    )
    return np.asarray(np.copysign(evidence, (levels.reshape(halves) + shift).sum(axis=1)))


def as_shares(parts: FloatArray) -> FloatArray:
    """Signed (rows, sensors) parts, scaled so that each row's magnitudes sum to 1; or to 0, if they did."""
    total = np.abs(parts).sum(axis=1, keepdims=True)
    return np.asarray(parts / np.where(total > 0, total, 1.0))
