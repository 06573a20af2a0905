"""Which of many parameters mix worst. ArviZ takes them one at a time, which for a hundred outlasts the sampling."""

import numpy as np
from scipy import fft, special

from ..engine.jit import Array

SUSPECTS = 2


def _normal_scores(x: Array) -> Array:
    """Ties are broken by place, which is near enough for choosing suspects."""
    flat, count = x.reshape(len(x), -1), x[0].size
    scores = np.empty(flat.shape, np.float32)
    np.put_along_axis(scores, flat.argsort(axis=1), special.ndtri((np.arange(count) + 5 / 8) / (count + 1 / 4)), 1)
    return scores.reshape(x.shape)


def _rhat(x: Array) -> Array:
    return np.sqrt(1 - 1 / x.shape[2] + x.mean(axis=2).var(axis=1, ddof=1) / x.var(axis=2, ddof=1).mean(axis=1))


def _autocorrelation_time(x: Array) -> Array:
    """By Geyer's initial monotone sequence, over all chains."""
    draws, x = x.shape[2], x.astype(np.float32)
    length = fft.next_fast_len(2 * draws, real=True)
    power = (np.abs(fft.rfft(x - x.mean(axis=2, keepdims=True), length)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, : draws // 2 * 2] / draws
    total = covariance[:, 0] + x.mean(axis=2).var(axis=1, ddof=1)
    rho = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / total[:, None]
    rho[:, 0] = 1.0
    return 2 * np.minimum.accumulate(rho[:, ::2] + rho[:, 1::2], axis=1).clip(0).sum(axis=1) - 1


def suspects(series: Array) -> Array:
    """The series with the highest R-hat, and the lowest bulk and tail ESS (Vehtari et al. 2021).

    Axes: series, chain, draw.
    """
    half = series.shape[2] // 2
    x = np.concatenate([series[:, :, :half], series[:, :, -half:]], axis=1)
    ordered = np.sort(x.reshape(len(x), -1), axis=1)
    low, middle, high = (ordered[:, int(share * (ordered.shape[1] - 1)), None, None] for share in (0.05, 0.5, 0.95))
    with np.errstate(all="ignore"):
        scores = _normal_scores(x)
        measures = (
            np.maximum(_rhat(scores), _rhat(_normal_scores(np.abs(x - middle)))),
            _autocorrelation_time(scores),
            np.maximum(_autocorrelation_time(x <= low), _autocorrelation_time(x <= high)),
        )
    # NaN sorts last, so a series that cannot be measured is a suspect.
    return np.unique(np.argsort(measures, axis=1)[:, -SUSPECTS:])
