"""Plant histories, from a historian's export to steady spans. Each step also works alone on a DataFrame.

A step's keyword options are the keys of its section in a study file.
"""

from .characterisation import Profile, profile
from .cleaning import find_frozen, find_outliers, impute
from .denoising import denoise
from .detection import Steadiness, detect
from .lags import correct_lags, estimate_lags
from .preparation import Prepared, prepare
from .reading.history import History
from .reading.reader import read
from .shutdowns import find_shutdowns
from .spans import Spans, make_spans
from .synchronisation import synchronise

__all__ = [
    "History",
    "Prepared",
    "Profile",
    "Spans",
    "Steadiness",
    "correct_lags",
    "denoise",
    "detect",
    "estimate_lags",
    "find_frozen",
    "find_outliers",
    "find_shutdowns",
    "impute",
    "make_spans",
    "prepare",
    "profile",
    "read",
    "synchronise",
]
