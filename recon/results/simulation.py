"""A flowsheet solved from specifications alone."""

import pandas as pd

from ..records import RecordNames, Records
from .text import Block, Summarised, bullets, rounded


class Simulation(Summarised):
    """What a plant would do. An idle stream's state is NaN. `surplus` specifications agree, but are not all needed."""

    def __init__(self, catalogue: RecordNames, records: Records, surplus: list[str], warnings: list[str]) -> None:
        self._names, self._records = catalogue, records
        self.surplus, self.warnings = surplus, warnings

    @property
    def variables(self) -> pd.DataFrame:
        columns = {"value": self._records.value[0], "uom": self._names.variable_uom}
        return pd.DataFrame(columns, pd.Index(self._names.variables, name="variable"))

    @property
    def kpis(self) -> pd.DataFrame:
        columns = {"value": self._records.kpi[0], "uom": [self._names.kpi_uom.get(k) or None for k in self._names.kpis]}
        return pd.DataFrame(columns, pd.Index(self._names.kpis, name="kpi"))

    @property
    def readings(self) -> dict[str, float]:
        """What each instrument would read if it were perfect, in its own unit of measure. Soft sensors are left out."""
        pairs = zip(self._names.sensors, self._records.reconciled[0].tolist(), strict=True)
        return {tag: reading for tag, reading in pairs if tag not in self._names.soft}

    def _blocks(self) -> list[Block]:
        tables = (t.assign(value=t["value"].map(rounded)).fillna("").reset_index() for t in (self.kpis, self.variables))
        return [f"{self._names.flowsheet}: simulated.", bullets("Warnings", self.warnings), *tables]
