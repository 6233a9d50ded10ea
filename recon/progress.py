"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[str, int, int], object]
"""It is called as `progress(stage, done, total)`. An exception that it raises ends the work."""
