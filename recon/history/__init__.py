"""Plant histories: reading historian exports into one wide table."""

from .reading.history import History
from .reading.options import ReadOptions
from .reading.reader import read

__all__ = ["History", "ReadOptions", "read"]
