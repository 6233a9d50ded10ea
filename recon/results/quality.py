"""How well the balances check each sensor.

With s the sigma of a reading, r that of its reconciled value, a its adjustment and b the sigma of its estimated bias:

    adjustability    1 - r/s
    detectable bias  (z + Φ⁻¹(power)) · b, where z is the limit of the measurement test
    local quality    |a| / sqrt(max(s² - r², s²/10)) / 1.96, which passes up to 1 (VDI 2048)
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Floats
from ..records import Records
from ..significance import normal_limit

POWER = 0.9  # the chance that a bias of the detectable size is flagged
COVERAGE_95 = 1.96  # sigmas in the half-width of a 95% interval, as VDI 2048 has it
_VARIANCE_FLOOR_DIVISOR = 10  # VDI 2048 floors an adjustment's variance at a tenth of the reading's


class SensorQuality(NamedTuple):
    """Each has the shape (spans, sensors), and is in the sensor's own units. A sensor that took no part has NaN."""

    sigma: Floats  # of the reconciled value
    adjustability: Floats
    detectable_bias: Floats
    half_width_95: Floats
    local_quality: Floats


@np.errstate(all="ignore")
def quality_of_sensors(records: Records, alpha: float) -> SensorQuality:
    """Compute each sensor's figures in each span, for measurement tests at the false-alarm rate `alpha`."""
    reading_sigma = records.reading_sigma.astype(float)
    reconciled_sigma = records.reconciled_sigma.astype(float)
    in_use = records.in_use
    checked = in_use & np.isfinite(records.test)

    test_limit = normal_limit(checked.sum(axis=1), alpha)[:, None]
    detectable_bias = (test_limit + special.ndtri(POWER)) * records.bias_sigma.astype(float)
    adjustment = np.abs(records.measured - records.correction - records.reconciled)
    variance_floor = reading_sigma**2 / _VARIANCE_FLOOR_DIVISOR
    adjustment_sigma = np.sqrt(np.maximum(reading_sigma**2 - reconciled_sigma**2, variance_floor))
    return SensorQuality(
        sigma=reconciled_sigma,
        adjustability=np.where(in_use, np.maximum(1 - reconciled_sigma / reading_sigma, 0.0), np.nan),
        detectable_bias=np.where(checked, detectable_bias, np.nan),
        half_width_95=COVERAGE_95 * reconciled_sigma,
        local_quality=np.where(in_use, adjustment / adjustment_sigma / COVERAGE_95, np.nan),
    )
