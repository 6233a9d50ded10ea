"""Maps a bounded target to a scale without ends, so that no prediction can leave its bounds.

The regression fits z instead of the target y. With the lower bound a and the upper bound b:

    bounds    z                          y                               dz/dy
    both      log(y - a) - log(b - y)    a + (b - a) / (1 + exp(-z))     1/(y - a) + 1/(b - y)
    lower     log(y - a)                 a + exp(z)                      1/(y - a)
    upper     -log(b - y)                b - exp(-z)                     1/(b - y)
    none      y                          z                               1

The first row is the logit. The sigma of z is that of y times dz/dy.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats

# A value on a bound has no logarithm, so it is moved inside by a margin.
_MARGIN_SIGMAS = 0.5  # a move that the data cannot tell from none
_SMALLEST_MARGIN = 1e-4  # of the values' range, for a value whose sigma is tiny or unknown
_LARGEST_MARGIN = 0.25  # of the distance between two bounds, so that a moved value stays nearer to its own


class TransformedTarget(NamedTuple):
    """The target on the scale of the regression."""

    values: Floats  # (spans,)
    sigmas: Floats  # (spans,)


class TargetTransform(NamedTuple):
    """The transform that belongs to a target's bounds."""

    lower: float | None = None  # None if there is no such bound
    upper: float | None = None

    def apply(self, values: Floats, sigmas: Floats) -> TransformedTarget:
        """Transform the target's values and their sigmas.

        A value that is nearer to a bound than its margin is taken as that margin inside it. A value without a sigma is
        moved only if it is on the bound or past it.

        Parameters
        ----------
        values, sigmas : ndarray of shape (spans,)
            On the target's own scale. A sigma of 0 means that none is known.

        Returns
        -------
        TransformedTarget
            The same, on the scale without ends.
        """
        margin = np.maximum(_MARGIN_SIGMAS * sigmas, _SMALLEST_MARGIN * np.ptp(values))
        if self.lower is not None and self.upper is not None:
            margin = np.minimum(margin, _LARGEST_MARGIN * (self.upper - self.lower))
        too_near = np.where(sigmas > 0, margin, 0)

        transformed = np.zeros(len(values))
        derivative = np.zeros(len(values))
        for bound, sign in ((self.lower, 1), (self.upper, -1)):
            if bound is None:
                continue
            distance = sign * (values - bound)
            distance = np.where(distance > too_near, distance, margin)
            transformed += sign * np.log(distance)
            derivative += 1 / distance
        if not derivative.any():  # there are no bounds
            return TransformedTarget(values, sigmas)
        return TransformedTarget(transformed, sigmas * derivative)

    def inverse_formula(self, transformed: str) -> str:
        """Return the formula of the target, given the formula of its `transformed` value."""
        offset = f"{self.lower!r} + " if self.lower else ""
        if self.lower is not None and self.upper is not None:
            return f"{offset}{self.upper - self.lower!r}/(1 + exp(-({transformed})))"
        if self.lower is not None:
            return f"{offset}exp({transformed})"
        if self.upper is not None:
            return f"{self.upper!r} - exp(-({transformed}))"
        return transformed
