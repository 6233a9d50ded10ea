"""How well the balances check each sensor."""

import numpy as np
from scipy import special

from ..arrays import Floats
from ..records import Records
from ..significance import normal_limit

POWER = 0.9  # the chance that a bias of the detectable size is flagged
COVERAGE_95 = 1.96  # as VDI 2048 has it


@np.errstate(all="ignore")
def sensor_quality(records: Records, alpha: float) -> dict[str, Floats]:
    """By span and sensor, in each sensor's own units. NaN for a sensor that took no part."""
    before, after = records.reading_sigma.astype(float), records.reconciled_sigma.astype(float)
    used, checked = records.in_use, records.in_use & np.isfinite(records.test)
    limit = normal_limit(checked.sum(axis=1), alpha)[:, None]
    # VDI 2048 floors the adjustment's variance at a tenth of the reading's.
    spread = np.sqrt(np.maximum(before**2 - after**2, before**2 / 10))
    return {
        "sigma": after,
        "adjustability": np.where(used, np.maximum(1 - after / before, 0.0), np.nan),
        "detectable_bias": np.where(checked, (limit + special.ndtri(POWER)) * records.bias_sigma.astype(float), np.nan),
        "half_width_95": COVERAGE_95 * after,
        "local_quality": np.where(
            used, np.abs(records.measured - records.correction - records.reconciled) / spread / COVERAGE_95, np.nan
        ),
    }
