"""Wavelet denoising, for trends and figures. Noise, scatter and span means always come from data before it."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ..arrays import Floats
from ..schema import Schema, validate
from .noise import robust_sd
from .timing import by_tag, column, require_table, require_tags, runs

Level = Annotated[int, Field(ge=0, le=16)]
_DEEPEST_AUTOMATIC = 6


class Denoising(Schema):
    wavelet: str = Field(default="sym4", description="An orthogonal wavelet of PyWavelets.")
    level: Level | None = Field(default=None, description="Scales up to 2^level rows are cleaned. Default: by tag.")
    levels: dict[str, Level] = Field(default_factory=dict, description="The same, by tag; 0 leaves it as it is.")

    @field_validator("wavelet")
    @classmethod
    def _known(cls, name: str) -> str:
        import pywt

        # PyWavelets calls dmey orthogonal, but it only approximates one, and would shift a tag's level.
        if name not in pywt.wavelist(kind="discrete") or name == "dmey" or not pywt.Wavelet(name).orthogonal:
            raise ValueError(f"'{name[:40]}' is not an orthogonal wavelet. Try haar, db4, sym4 or coif2.")
        return name


def denoise(frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """Soft thresholding at sigma sqrt(2 ln N). Each stretch between gaps is treated alone, and gaps stay.

    `options`: `wavelet`, `level` and `levels`.
    """
    chosen = validate(Denoising, options)
    require_table(frame)
    require_tags("levels", chosen.levels, frame.columns)
    return by_tag(frame, lambda tag: denoised(column(frame, tag), tag, chosen))


def denoised(values: Floats, tag: str, options: Denoising) -> Floats:
    import pywt

    wavelet, known, result = pywt.Wavelet(options.wavelet), values[~np.isnan(values)], values.copy()
    level = options.levels.get(tag, options.level)
    depth = min(_DEEPEST_AUTOMATIC if level is None else level, pywt.dwt_max_level(len(known), wavelet))
    if depth == 0:
        return result
    # Autocorrelated noise is stronger at coarse scales, so each scale has its own sigma.
    sigmas = np.array([robust_sd(detail) for detail in pywt.wavedec(known, wavelet, level=depth)[:0:-1]])
    if level is None:  # stop at the scale where the process takes over from the noise
        depth = int(np.cumprod(sigmas <= 4 * sigmas[0]).sum())
    for start, stop in zip(*runs(~np.isnan(values)), strict=True):
        if deepest := min(depth, pywt.dwt_max_level(stop - start, wavelet)):
            # PyWavelets' own modes extend each level anew, which bends a ramp by two sigmas at each end and gap.
            edge = (wavelet.dec_len - 1) * 2**deepest
            padded = np.pad(result[start:stop], edge, "reflect", reflect_type="odd")
            trend, *details = pywt.wavedec(padded, wavelet, level=deepest)
            limits = sigmas[:deepest][::-1] * np.sqrt(2 * np.log(stop - start))
            shrunk = [d - np.clip(d, -limit, limit) for d, limit in zip(details, limits, strict=True)]
            result[start:stop] = pywt.waverec([trend, *shrunk], wavelet)[edge : edge + stop - start]
    return result
