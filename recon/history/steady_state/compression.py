r"""Recognises tags that a historian has compressed, and finds the steps between their stored values.

A historian stores a value only when the signal has moved by some deadband. Between stored values, an export either
holds the last one or draws a straight line to the next:

    held    ____|‾‾‾‾‾‾|___|‾‾‾        drawn    /\  /\    /
                                               /  \/  \__/

Either way the noise is gone, so the calmest windows only show where little was stored. The steps between the stored
values are then the best measure of normal movement. A coarsely rounded tag looks like a held one.
"""

import numpy as np

from ...arrays import Floats
from ..signals import absolute_changes

# Tuned: with fewer steps than this, they may all be real changes of the process, such as new set points.
MIN_STORED_STEPS = 20
# Tuned: a held tag changes in less than this share of its rows.
MAX_CHANGING_SHARE = 0.5
# Tuned: a row lies on a straight line if the slope changes there by less than this share. Rounding bends a drawn
# line a little.
MAX_SLOPE_CHANGE = 0.2
# Tuned: a drawn tag has at least this share of its rows on straight lines.
MIN_STRAIGHT_SHARE = 0.7
# Tuned: if more than this share of its slopes are zero, a tag is held and not drawn.
MAX_FLAT_SHARE = 0.5
# Tuned: just after a turn, a drawn line has the mean slope of its leg, where a smooth curve is still flat. The first
# slope must be more than this share of the mean.
MIN_SLOPE_AFTER_TURN = 0.75


def steps_if_held(known: Floats) -> Floats:
    """Return the steps of a tag that is held between stored values, or coarsely rounded.

    Parameters
    ----------
    known : ndarray of shape (rows,)
        The tag's readings, without the missing ones.

    Returns
    -------
    ndarray of shape (steps,)
        The size of each step. Empty if the tag is not held.
    """
    changes = absolute_changes(known)
    steps = changes[changes > 0]
    if MIN_STORED_STEPS <= len(steps) < MAX_CHANGING_SHARE * len(changes):
        return steps
    return np.empty(0)


def steps_if_drawn(known: Floats, window: int) -> Floats:
    """Return the rises and falls of a tag that is drawn as straight lines, which zigzag in most windows.

    Parameters
    ----------
    known : ndarray of shape (rows,)
        The tag's readings, without the missing ones.
    window : int
        The rows in a window.

    Returns
    -------
    ndarray of shape (steps,)
        The height of each leg, from one turn to the next. Empty if the tag is not drawn so.
    """
    slopes = np.diff(known)
    if len(slopes) < window or not _is_piecewise_straight(slopes):
        return np.empty(0)

    moving = np.flatnonzero(slopes)
    turns = moving[1:][np.diff(np.sign(slopes[moving])) != 0]
    leg_rows = np.diff(turns)
    if len(turns) < MIN_STORED_STEPS or np.median(leg_rows) > window:
        return np.empty(0)

    leg_heights: Floats = np.abs(np.diff(known[turns]))
    # The turn itself may fall inside a row, so a leg's second row gives its first slope, if it has two.
    first_slopes = np.abs(slopes[turns[:-1] + (leg_rows > 1)])
    if np.median(first_slopes * leg_rows / leg_heights) > MIN_SLOPE_AFTER_TURN:
        return leg_heights
    return np.empty(0)


def _is_piecewise_straight(slopes: Floats) -> bool:
    """Return whether most rows continue the slope of the row before, and that slope is mostly not zero."""
    bends = np.abs(np.diff(slopes))
    straight = (bends < MAX_SLOPE_CHANGE * np.abs(slopes[1:])) | (bends == 0)
    return bool(np.mean(straight) >= MIN_STRAIGHT_SHARE and np.mean(slopes == 0) <= MAX_FLAT_SHARE)
