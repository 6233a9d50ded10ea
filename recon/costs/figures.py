"""Costs by span and by regime, each with the sigma that the reconciliation implies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from .metering import Metered

_STEP = 1e-20  # along the imaginary axis, which gives derivatives free of rounding
_ROUNDING = 1e-12  # a sigma below this share of its value is what is left of terms that cancel

Ratio = Callable[[Any], tuple[Any, Any]]  # from amounts to numerators and denominators, a row per span


class Estimate(NamedTuple):
    value: Floats
    sigma: Floats
    soft_share: Floats


@np.errstate(all="ignore")
def estimate(metered: Metered, ratio: Ratio, weights: Floats | None, contrast: Any = None) -> Estimate:
    """Ratios by span, or of sums with each row of `weights`; `contrast` then combines those rows.

    A sensor's error may be the same in every span, or new in each, and its accuracy does not say which. A mean
    gains nothing from many spans in the first case, and a difference is worst in the second. The larger
    of the two sigmas holds for any mixture.
    """

    def parts(amounts: Any) -> tuple[Any, Any]:
        above, below = (part.reshape(len(amounts), -1) for part in ratio(amounts))
        return above, np.broadcast_to(below, above.shape)

    above, below = parts(metered.amounts)
    total = below if weights is None else weights @ below
    total = np.where(total > 0, total, np.nan)
    value = (above if weights is None else weights @ above) / total
    mixing = np.eye(len(value)) if contrast is None and weights is not None else contrast
    variances = np.zeros((2, 2, *(value if weights is None else mixing @ np.nan_to_num(value)).shape))
    for source in np.flatnonzero(metered.moves.any(axis=(0, 2))):
        up, down = (part.imag / _STEP for part in parts(metered.amounts + 1j * _STEP * metered.moves[:, source]))
        if weights is None:
            common = separate = ((up - value * down) / total) ** 2
        else:
            effects = weights[..., None] * (up - value[:, None] * down) / total[:, None]
            effects = np.einsum("cr,rsk->csk", mixing, np.nan_to_num(effects))
            common, separate = effects.sum(axis=1) ** 2, (effects**2).sum(axis=1)
        variances[int(metered.soft[0, source])] += [common, separate]
    both = variances.sum(axis=0)
    variance, soft = both.max(axis=0), np.where(both[0] >= both[1], *variances[1])
    value = value if contrast is None else contrast @ np.nan_to_num(value)
    variance = np.where(variance > (_ROUNDING * value) ** 2, variance, 0.0)
    return Estimate(value, np.sqrt(variance) + 0 * value, np.where(variance > 0, soft / variance, 0.0))
