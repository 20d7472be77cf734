"""Detrenders predict each sensor from covariates or from past rows, so that a chart can watch what is left.

>>> import numpy as np
>>> x = np.linspace(0, 1, 50)[:, None]
>>> fitted = fit_detrender("ridge", x, 3 * x + 1, rng=0)
>>> detrender_from_dict(fitted.to_dict()).predict([[2.0]]).round(3)
array([[7.]])
"""

from .base import Detrender
from .registry import DETRENDERS, detrender_from_dict, fit_detrender

__all__ = ["DETRENDERS", "Detrender", "detrender_from_dict", "fit_detrender"]
