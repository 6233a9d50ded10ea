"""Tells a random walk from slow noise, so that the `drift` detector does not learn it as normal.

Within one window the two look alike. Over longer times noise returns to its mean, and a walk keeps moving away. That
shows in the variogram

    V(lag) = the average of (x[t + lag] - x[t])²

which levels off for noise, turns back for a cycle, and grows in proportion to the lag for a walk. V(1) is mostly white
noise, and is taken off. So with a near lag of a quarter of a window and a far lag of two windows, a walk has

    V(far) - V(1)  ≈  8 (V(near) - V(1))
"""

from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats
from .drift_limits import max_wandering_scatter
from .noise import NoiseModel

# Tuned: the lags, in windows. Noise has not yet forgotten itself at the near one, and has at the far one. The farthest
# shows whether V turns back.
NEAR_LAG_WINDOWS = 0.25
FAR_LAG_WINDOWS = 2
FARTHEST_LAG_WINDOWS = 3

# Tuned: V has levelled off if V(far) is at most this many times V(near)...
LEVELLED_OVER_NEAR = 2.0
# Tuned: ...or this many times V(one window). A walk would have 2.
LEVELLED_OVER_WINDOW = 1.2
# Tuned: V turns back if V(farthest) is under this share of V(far).
TURNED_BACK_SHARE = 0.85

# Derived: a walk's V grows in proportion to the lag, and the far lag is 8 times the near one.
WALK_GROWTH = 8
# Tuned: a short record shows that less surely, so the growth that is required is
# WALK_GROWTH exp(-SHORT_RECORD_DISCOUNT / sqrt(steady windows)).
SHORT_RECORD_DISCOUNT = 4.0
# Tuned: the bounds on that. If they are lower, slow noise is taken for a walk; if higher, walks are taken for noise.
MIN_REQUIRED_GROWTH = 4.0
MAX_REQUIRED_GROWTH = 6.0
# Tuned: the growth that is required of the median, which varies more than the mean does.
REQUIRED_MEDIAN_GROWTH = 3.0

# Tuned: the noise that is left of a walk has a drift sd of at most this share of its scatter.
WALK_DRIFT_SHARE = 0.7
# Tuned: of a held or rounded walk, this many times its resolution may be noise. That is one step.
WALK_SCATTER_IN_RESOLUTIONS = 2.0


def is_random_walk(values: Floats, steady: Flags, window: int) -> bool:
    """Test whether a tag's level keeps moving away, where noise would return to its mean.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        The tag's readings.
    steady : ndarray of bool, shape (rows,)
        The rows that seem steady. Only rows of one steady stretch are compared, so that steps and ramps do not count.
    window : int
        The rows in a window.

    Returns
    -------
    bool
        False also if the steady stretches are too short to tell.
    """
    stretch = np.where(steady, np.cumsum(~steady), np.nan)  # a number for each; NaN equals nothing

    def squared_changes(lag: int) -> Floats:
        in_one_stretch = stretch[lag:] == stretch[:-lag]
        squares: Floats = (values[lag:] - values[:-lag])[in_one_stretch] ** 2
        return squares

    far = squared_changes(FAR_LAG_WINDOWS * window)
    if len(far) < window:
        return False
    near = squared_changes(max(2, int(NEAR_LAG_WINDOWS * window)))
    if far.mean() <= max(LEVELLED_OVER_NEAR * near.mean(), LEVELLED_OVER_WINDOW * squared_changes(window).mean()):
        return False
    farthest = squared_changes(FARTHEST_LAG_WINDOWS * window)
    if len(farthest) >= window and farthest.mean() < TURNED_BACK_SHARE * far.mean():
        return False

    discount = np.exp(-SHORT_RECORD_DISCOUNT * (window / steady.sum()) ** 0.5)
    required_growth = float(np.clip(WALK_GROWTH * discount, MIN_REQUIRED_GROWTH, MAX_REQUIRED_GROWTH))
    # Both averages must agree: a step that was missed can deceive the mean, and a coarse last digit the median.
    adjacent = squared_changes(1)
    for average, growth in ((np.mean, required_growth), (np.median, REQUIRED_MEDIAN_GROWTH)):
        white = average(adjacent)
        if not average(far) - white > growth * (average(near) - white):
            return False
    return True


def without_random_walk(noise: NoiseModel, accuracy: float) -> NoiseModel:
    """Narrow a noise model that was learnt from a random walk, which is the process moving.

    Parameters
    ----------
    noise : NoiseModel
        As it was learnt. Its scatter must not be 0.
    accuracy : float
        The sensor's sigma, or 0.

    Returns
    -------
    NoiseModel
        What is left as noise. No size is larger than before.
    """
    max_scatter = max(max_wandering_scatter(noise, accuracy), WALK_SCATTER_IN_RESOLUTIONS * noise.resolution)
    residual_sd = max(noise.residual_sd * max_scatter / noise.scatter, noise.white_noise_sd, noise.resolution)
    return replace(
        noise,
        residual_sd=min(noise.residual_sd, residual_sd),
        drift_sd=min(noise.drift_sd, WALK_DRIFT_SHARE * max_scatter),
    )
