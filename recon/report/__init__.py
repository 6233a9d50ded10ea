"""A study's files: a page to read, a workbook to work with, and JSON for programs.

`write` makes all three. The service's pages are built from the same sections and figures.
"""

import os
from pathlib import Path

from ..pipeline.result import Run
from .files import make_folder as make_folder
from .files import write_files
from .sections.outline import build_sections

__all__ = ["write"]


def write(run: Run, folder: str | os.PathLike[str]) -> list[Path]:
    """Write a study's report.html, results.xlsx and results.json.

    Earlier files of those names stay until all three are ready. If a section of the report cannot be made, the report
    says so in its place, and the rest is still written.

    Parameters
    ----------
    run : Run
        A finished study, as `recon.run` returns it.
    folder : str or path
        Where to write. It is made if it does not exist.

    Returns
    -------
    list of Path
        The three files, in this order: report.html, a page that needs no other file and no network; results.xlsx,
        with every value of every span; and results.json, which holds `run.to_dict()`.

    Raises
    ------
    InputError
        If the folder cannot be made.

    Examples
    --------
    Two meters on one line, with four hours of simulated readings:

    >>> import tempfile
    >>> import numpy as np
    >>> import pandas as pd
    >>> import recon
    >>> import recon.report
    >>> plant = recon.Flowsheet("line")
    >>> _ = plant.process("pump", inlets="feed", outlets="product")
    >>> _ = plant.sensor("F1", "feed.flow", sigma=1.0)
    >>> _ = plant.sensor("F2", "product.flow", sigma=1.0)
    >>> times = pd.date_range("2024-05-01", periods=240, freq="min")
    >>> readings = np.random.default_rng(0).normal(100.0, 0.5, size=(240, 2))
    >>> run = recon.run(plant, pd.DataFrame(readings, times, ["F1", "F2"]), workers=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in recon.report.write(run, folder)]
    ['report.html', 'results.xlsx', 'results.json']
    """
    return write_files(run, build_sections(run), folder)
