"""Small simulated histories."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def noise(rows, autocorrelation=0.0, seed=0):
    shocks = np.random.default_rng(seed).normal(size=rows + 200)
    return lfilter([np.sqrt(1 - autocorrelation**2)], [1, -autocorrelation], shocks)[200:]


def table(step="1min", start="2024-05-01", **tags):
    frame = pd.DataFrame(tags)
    return frame.set_axis(pd.date_range(start, periods=len(frame), freq=step))
