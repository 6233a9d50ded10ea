"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[str, int, int], object]  # the stage, and how much of it is done out of how much
