"""The options of cleaning, and its two tests on a whole table. Their mathematics is in `frozen` and `outliers`."""

from collections.abc import Sequence
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd
from pydantic import Field

from ..arrays import Flags, Floats
from ..schema import Schema, validate
from .durations import Duration, GivenDuration
from .frozen import frozen_rows
from .outliers import pca_outlier_rows, spike_rows
from .tables import require_table, require_tags, step_of, table_by_tag, tag_values


class Cleaning(Schema):
    """How outliers and frozen readings are found."""

    fence: float | None = Field(
        default=3.0, gt=0, description="Interquartile ranges from the local quartiles to the fences; null for none."
    )
    neighbours: int = Field(default=21, ge=7, le=10_001, description="Samples that give the local quartiles.")
    longest_spike: int = Field(default=3, ge=1, le=1000, description="More samples in a row are a real change.")
    pca: bool = Field(default=False, description="Also drop rows that are outliers by T² or SPE.")
    pca_alpha: float = Field(default=0.001, gt=0, lt=0.5, description="The false-alarm rate of each of those.")
    frozen_after: Duration | None = Field(
        default=None, description="An unchanging reading is frozen after this. Default: from the tag's own repeats."
    )
    keep: list[str] = Field(default_factory=list, description="Tags that are never cleaned, such as manual entries.")


class CleaningKeywords(TypedDict, total=False):
    """The keys of `Cleaning`, as keyword arguments."""

    fence: float | None
    neighbours: int
    longest_spike: int
    pca: bool
    pca_alpha: float
    frozen_after: GivenDuration | None
    keep: Sequence[str]


def find_frozen(frame: pd.DataFrame, **options: Unpack[CleaningKeywords]) -> pd.DataFrame:
    """Find where a tag repeats one value for far longer than it usually does.

    Parameters
    ----------
    frame : DataFrame
        A column for each tag, on a regular grid of times.
    **options
        The keys of a study's `clean` section. These two are used. Those of `find_outliers` are accepted, and change
        nothing here: `fence`, `neighbours`, `longest_spike`, `pca` and `pca_alpha`.

        frozen_after : str or timedelta, optional
            An unchanging reading is frozen after this. Default: after 6 times the tag's usual repeats, and 8 samples
            at least.
        keep : list of str, optional
            Tags that are never frozen, such as set points and manual entries.

    Returns
    -------
    DataFrame of bool
        With the same index and columns. True throughout each frozen run, from its first row.

    Raises
    ------
    InputError
        If the table is not on a regular grid, or an option is wrong.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from recon.history import find_frozen
    >>> flow = np.random.default_rng(0).normal(100, 1, 200)
    >>> flow[50:80] = flow[50]
    >>> frame = pd.DataFrame({"FI1": flow}, pd.date_range("2024-05-01", periods=200, freq="min"))
    >>> int(find_frozen(frame)["FI1"].sum())
    30
    """
    cleaning = validate(Cleaning, options)
    step = step_of(frame)
    require_tags("keep", cleaning.keep, frame.columns)

    def frozen_in(tag: str) -> Flags | bool:
        if tag in cleaning.keep:
            return False
        return frozen_rows(tag_values(frame, tag), step, cleaning.frozen_after)

    return table_by_tag(frame, frozen_in, bool)


def find_outliers(frame: pd.DataFrame, **options: Unpack[CleaningKeywords]) -> pd.DataFrame:
    """Find brief excursions beyond each tag's local quartile fences.

    Nothing that lasts is an outlier, so a bias or a new set point is never marked.

    Parameters
    ----------
    frame : DataFrame
        A column for each tag, with the rows in order of time.
    **options
        The keys of a study's `clean` section. These are used, and `frozen_after` is accepted.

        fence : float or None, default 3
            Interquartile ranges from the local quartiles to the fences. None turns the fences off.
        neighbours : int, default 21
            The samples that give the local quartiles.
        longest_spike : int, default 3
            More samples in a row than this are a real change.
        pca : bool, default False
            Also mark whole rows that are outliers by T² or SPE, because they break the correlations between tags.
        pca_alpha : float, default 0.001
            The false-alarm rate of each of those two tests.
        keep : list of str, optional
            Tags that are never marked.

    Returns
    -------
    DataFrame of bool
        With the same index and columns. `frame.mask(result)` removes the outliers.

    Raises
    ------
    InputError
        If `frame` is no table of numbers, or an option is wrong.

    Examples
    --------
    A spike is an outlier, and a lasting step is not.

    >>> import numpy as np, pandas as pd
    >>> from recon.history import find_outliers
    >>> flow = np.random.default_rng(0).normal(100, 1, 200)
    >>> flow[50] += 20
    >>> flow[120:] += 20
    >>> np.flatnonzero(find_outliers(pd.DataFrame({"FI1": flow}))["FI1"]).tolist()
    [50]
    """
    cleaning = validate(Cleaning, options)
    require_table(frame)
    require_tags("keep", cleaning.keep, frame.columns)
    whole_rows = outlier_rows_of_table(frame, cleaning)

    def outliers_in(tag: str) -> Flags | bool:
        if tag in cleaning.keep:
            return False
        return outlier_rows_of_tag(tag_values(frame, tag), cleaning) | whole_rows

    return table_by_tag(frame, outliers_in, bool)


def outlier_rows_of_tag(values: Floats, options: Cleaning) -> Flags:
    """Mark one tag's spikes, by these options' fences."""
    return spike_rows(values, options.fence, options.neighbours, options.longest_spike)


def outlier_rows_of_table(frame: pd.DataFrame, options: Cleaning) -> Flags:
    """Mark the rows that are outliers as a whole. There are none unless the options ask for `pca`."""
    if not options.pca:
        return np.zeros(len(frame), bool)
    return pca_outlier_rows(frame, options.keep, options.neighbours, options.pca_alpha, options.longest_spike)
