"""Plant histories, from a historian's export to steady spans. Each step also works alone on a DataFrame."""

from .characterisation import Profile, profile
from .cleaning import Cleaning, find_frozen, find_outliers, impute
from .denoising import Denoising, denoise
from .detection import Detection, Steadiness, detect
from .lags import Lags, correct_lags, estimate_lags
from .preparation import Preparation, Prepared, prepare
from .ratio import RatioFilter
from .reading.history import History
from .reading.options import ReadOptions
from .reading.reader import read
from .shutdowns import Shutdown, find_shutdowns
from .spans import Spanning, Spans, make_spans
from .synchronisation import Synchronisation, synchronise

__all__ = [
    "Cleaning",
    "Denoising",
    "Detection",
    "History",
    "Lags",
    "Preparation",
    "Prepared",
    "Profile",
    "RatioFilter",
    "ReadOptions",
    "Shutdown",
    "Spanning",
    "Spans",
    "Steadiness",
    "Synchronisation",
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
