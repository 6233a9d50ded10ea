"""The table of steady-state detectors. All that differs between them is here.

A detector is a plain function,

    def my_test(values: Floats, settings: DetectorSettings) -> DetectorResult

that gets one tag's readings on a regular grid, at least one window of them, with short gaps already filled. They are
NaN in longer gaps, where they are frozen, and in a shutdown. It returns the rows that are steady. `detection` does the
rest: key tags, windows, votes and reports.

To add one:

1. Write the function in a module of its own. `ratio.cao_rhinehart_test` is the shortest example.
2. Add it to `DETECTORS`, with a default for each limit that it reads.
3. Add its name to `Method` in `options`, and describe it in docs/history.md and in the docstring of `detect`.
4. Run `python tests/release/surface.py`, which adds its name to the list of what is public.

The tests that every detector must pass, and the benchmark, then take it from this table. A new kind of limit also needs
a field in `options.Detection` and in `DetectorSettings`, and a line in `detection._settings`.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ...arrays import Floats
from .drift import drift_test
from .interface import DetectorResult, DetectorSettings
from .kelly import kelly_test, pca_test
from .ratio import cao_rhinehart_test
from .wavelet import wavelet_test


class Detector(NamedTuple):
    """One way to tell steady rows from the rest."""

    test: Callable[[Floats, DetectorSettings], DetectorResult]
    # By option, the value of each limit that the user leaves out.
    defaults: Mapping[str, float]
    # Whether it tests the tags of a section together. It then gets values of shape (tags, rows), which it may
    # overwrite, with the common window and the whole false-alarm rate. Only the `steady` of its result is used.
    multivariate: bool = False


DETECTORS: dict[str, Detector] = {
    "drift": Detector(drift_test, defaults={"alpha": 0.005}),
    "kelly": Detector(kelly_test, defaults={"alpha": 0.05, "cutoff": 0.9}),
    "pca": Detector(pca_test, defaults={"alpha": 0.01, "cutoff": 0.93}, multivariate=True),
    "cao-rhinehart": Detector(cao_rhinehart_test, defaults={"ratio_limit": 2.5}),
    "wavelet": Detector(wavelet_test, defaults={"ratio_limit": 2.5}),
}
