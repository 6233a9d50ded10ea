"""Wavelet denoising, for trends and figures. Noise, scatter and span means always come from data before it.

An orthogonal wavelet transform splits N readings into a trend and the details d of each level j, whose scale is 2^j
rows. Each detail is shrunk towards zero by the universal threshold (soft thresholding):

    T[j] = sigma[j] sqrt(2 ln N)        d  ->  sign(d) max(|d| - T[j], 0)

and the transform is inverted. sigma[j] is the robust sd of the details of level j. Autocorrelated noise is stronger at
coarse scales, so each level has its own.
"""

from collections.abc import Mapping
from typing import Annotated, Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ..arrays import Floats
from ..schema import Schema, validate
from .runs import find_runs
from .signals import robust_sd
from .tables import require_table, require_tags, table_by_tag, tag_values

# By default no scale beyond 2^6 = 64 rows is cleaned. That is about a window, and slower movement is the process.
MAX_DEFAULT_LEVEL = 6
# Nor is a level whose sigma is over this many times the finest level's: there the process takes over from the noise.
MAX_SIGMA_GROWTH = 4

Level = Annotated[int, Field(ge=0, le=16)]


class Denoising(Schema):
    """How the tags are denoised for the trend error."""

    wavelet: str = Field(default="sym4", description="An orthogonal wavelet of PyWavelets.")
    level: Level | None = Field(default=None, description="Scales up to 2^level rows are cleaned. Default: by tag.")
    levels: dict[str, Level] = Field(default_factory=dict, description="The same, by tag; 0 leaves it as it is.")

    @field_validator("wavelet")
    @classmethod
    def _require_orthogonal(cls, name: str) -> str:
        import pywt

        # PyWavelets calls dmey orthogonal, but it only approximates one, and would shift a tag's level.
        if name not in pywt.wavelist(kind="discrete") or name == "dmey" or not pywt.Wavelet(name).orthogonal:
            raise ValueError(f"'{name:.40}' is not an orthogonal wavelet. Try haar, db4, sym4 or coif2.")
        return name


class DenoisingKeywords(TypedDict, total=False):
    """The keys of `Denoising`, as keyword arguments."""

    wavelet: str
    level: int | None
    levels: Mapping[str, int]


def denoise(frame: pd.DataFrame, **options: Unpack[DenoisingKeywords]) -> pd.DataFrame:
    """Smooth each tag by wavelet thresholding, which removes noise and keeps steps.

    Each stretch between gaps is treated alone, and gaps stay.

    Parameters
    ----------
    frame : DataFrame
        A column for each tag, with evenly spaced rows.
    **options
        The keys of a study's `denoise` section.

        wavelet : str, default "sym4"
            The name of an orthogonal wavelet of PyWavelets.
        level : int, optional
            Scales of up to `2**level` rows are cleaned. Default: chosen from each tag's spectrum, and 6 at most.
        levels : dict, optional
            The same, by tag. 0 leaves a tag as it is.

    Returns
    -------
    DataFrame
        With the same index and columns.

    Raises
    ------
    InputError
        If `frame` is no table of numbers, or an option is wrong.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from recon.history import denoise
    >>> truth = np.linspace(100, 120, 1000)
    >>> frame = pd.DataFrame({"FI1": np.random.default_rng(0).normal(truth, 1.0)})
    >>> print(f"{(frame['FI1'] - truth).std():.1f} {(denoise(frame)['FI1'] - truth).std():.1f}")
    1.0 0.1
    """
    denoising = validate(Denoising, options)
    require_table(frame)
    require_tags("levels", denoising.levels, frame.columns)
    return table_by_tag(frame, lambda tag: denoise_tag(tag_values(frame, tag), tag, denoising))


def denoise_tag(values: Floats, tag: str, options: Denoising) -> Floats:
    """Denoise one tag.

    Parameters
    ----------
    values : ndarray of shape (rows,)
        Its readings, with NaN where one is missing.
    tag : str
        Its name, by which the options may give it a level.
    options : Denoising
        The study's `denoise` section.

    Returns
    -------
    ndarray of shape (rows,)
        A denoised copy.
    """
    import pywt

    wavelet = pywt.Wavelet(options.wavelet)
    known = ~np.isnan(values)
    sigmas = _sigmas_by_level(values[known], wavelet, options.levels.get(tag, options.level))
    denoised = values.copy()
    for start, stop in zip(*find_runs(known), strict=True):
        depth = min(len(sigmas), pywt.dwt_max_level(stop - start, wavelet))
        if depth:
            denoised[start:stop] = _soft_threshold(values[start:stop], wavelet, sigmas[:depth])
    return denoised


def _sigmas_by_level(known: Floats, wavelet: Any, level: int | None) -> Floats:
    """Return the noise's sigma at each level that is to be cleaned, finest first."""
    import pywt

    wanted = MAX_DEFAULT_LEVEL if level is None else level
    depth = min(wanted, pywt.dwt_max_level(len(known), wavelet))
    if depth == 0:
        return np.empty(0)
    _trend, *details = pywt.wavedec(known, wavelet, level=depth)  # coarsest first
    sigmas = np.array([robust_sd(detail) for detail in reversed(details)])
    if level is not None:
        return sigmas
    is_noise = np.logical_and.accumulate(sigmas <= MAX_SIGMA_GROWTH * sigmas[0])
    noise_sigmas: Floats = sigmas[is_noise]
    return noise_sigmas


def _soft_threshold(stretch: Floats, wavelet: Any, sigmas: Floats) -> Floats:
    """Denoise a stretch without gaps, at as many levels as there are sigmas."""
    import pywt

    depth = len(sigmas)
    # PyWavelets' own modes extend each level anew, which bends a ramp by two sigmas at each end and gap.
    padding = (wavelet.dec_len - 1) * 2**depth
    padded = np.pad(stretch, padding, "reflect", reflect_type="odd")
    trend, *details = pywt.wavedec(padded, wavelet, level=depth)
    thresholds = sigmas[::-1] * np.sqrt(2 * np.log(len(stretch)))
    shrunk = [detail - np.clip(detail, -limit, limit) for detail, limit in zip(details, thresholds, strict=True)]
    restored: Floats = pywt.waverec([trend, *shrunk], wavelet)
    return restored[padding : padding + len(stretch)]
