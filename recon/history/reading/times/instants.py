"""How the reader stores times: as whole microseconds since 1970, with `NO_TIME` where a row has none."""

from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Microseconds = NDArray[np.int64]

NO_TIME = np.iinfo(np.int64).min  # the integer behind NumPy's NaT

# Lengths in microseconds.
MILLISECOND = 1000
SECOND = 1000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def to_time_index(times: Microseconds, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Return the times as the index of a history. They are taken to be in UTC if there is a zone to show them in."""
    index = pd.DatetimeIndex(times.view("M8[us]"), name="time")
    if zone is None:
        return index
    return index.tz_localize(UTC).tz_convert(zone)


def is_newest_first(times: Microseconds) -> bool:
    """Return whether more steps between the times go back than forward."""
    return bool(np.sign(np.diff(times)).sum() < 0)
