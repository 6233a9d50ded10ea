"""The result of one reconciled window."""

from dataclasses import dataclass
from typing import Any

from ..results.reply import Fault, KpiResult, SensorResult


@dataclass(frozen=True)
class WindowResult:
    """Typed access to a `SpanResult` that is kept as JSON values.

    A result is stored and sent on exactly as `POST /reconcile` writes it, and most of it is never looked at. So only
    the parts that are asked for are made into objects: a whole `SpanResult` has one for each variable.
    """

    json_values: dict[str, Any]  # an item of `Results.to_dict()["results"]`

    @property
    def status(self) -> str:
        """One of consistent, corrected, inconsistent, unchecked and failed."""
        status: str = self.json_values["status"]
        return status

    @property
    def objective(self) -> float | None:
        """The statistic of the global test."""
        objective: float | None = self.json_values["objective"]
        return objective

    @property
    def chi2_limit(self) -> float | None:
        """The limit of the global test."""
        limit: float | None = self.json_values["chi2_limit"]
        return limit

    def faults(self) -> list[Fault]:
        """Return the gross errors, and then the faults that are undecided."""
        faults = [*self.json_values["gross_errors"], *self.json_values["undecided"]]
        return [Fault.model_validate(fault) for fault in faults]

    def sensors(self) -> dict[str, SensorResult]:
        """Return each sensor's result, by tag. A failed result has none."""
        return {tag: SensorResult.model_validate(sensor) for tag, sensor in self.json_values["sensors"].items()}

    def reconciled_value(self, tag: str) -> float | None:
        """Return the reconciled value of one sensor, or None if there is no such value or sensor."""
        sensor = self.json_values["sensors"].get(tag)
        if sensor is None:
            return None
        return SensorResult.model_validate(sensor).reconciled

    def kpis(self) -> dict[str, KpiResult]:
        """Return each KPI's result, by name. A failed result has none."""
        return {name: KpiResult.model_validate(kpi) for name, kpi in self.json_values["kpis"].items()}
