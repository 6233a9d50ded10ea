"""One span's result."""

from typing import Any

import numpy as np
import orjson
import pandas as pd

from ..errors import listing
from ..records import Explanation, GrossError, SensorStatus, Status, VariableClass
from .contents import Contents, Reconciled
from .encoding import encode_reply
from .quality import sensor_quality
from .text import Block, bullets, resting, rounded, with_sigma


class Result(Reconciled):
    """One reconciled span. What cannot be known is NaN in its tables."""

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        records = contents.records
        self.id: str = records.id[0]
        self.start: str | None = records.start[0]
        self.end: str | None = records.end[0]
        self.status: str = Status(records.status[0]).name
        self.message: str | None = records.message[0]
        self.solver: str | None = records.solver[0]
        self.objective = float(records.objective[0])
        self.redundancy = int(records.redundancy[0])
        self.chi2_limit = float(records.chi2_limit[0])
        self.gross_errors: list[GrossError] = list(records.gross_errors[0])
        self.undecided: list[GrossError] = list(records.undecided[0])
        self.explanations: list[Explanation] = list(records.explanations[0])
        self.warnings: list[str] = list(records.warnings[0])

    @property
    def variables(self) -> pd.DataFrame:
        """Value, sigma, uom and class, in the flowsheet's units of measure."""
        records = self._records
        columns = {"value": records.value[0], "sigma": records.sigma[0], "uom": self._names.variable_uom}
        return _frame(
            "variable",
            self._names.variables,
            columns
            | {"class": VariableClass.spell(records.variable_class[0])}
            | self._reliance(0, self._names.variables),
        )

    @property
    def sensors(self) -> pd.DataFrame:
        """Measured, reconciled, test and status, in each sensor's own unit of measure."""
        records = self._records
        columns = {
            "measured": records.measured[0],
            "reconciled": records.reconciled[0],
            "uom": self._names.sensor_uom,
        }
        columns |= {"test": records.test[0], "status": SensorStatus.spell(records.sensor_status[0])}
        return _frame("sensor", self._names.sensors, columns)

    @property
    def kpis(self) -> pd.DataFrame:
        names = self._names
        columns = {"value": self._records.kpi[0], "sigma": self._records.kpi_sigma[0]}
        if names.kpi_uom:
            columns["uom"] = [names.kpi_uom.get(name) or None for name in names.kpis]
        return _frame("kpi", names.kpis, columns | self._reliance(len(names.variables), names.kpis))

    @property
    def imbalances(self) -> pd.DataFrame:
        """In minus out on the raw readings, for each balance whose terms are all measured or fixed."""
        records = self._records
        columns = {
            "value": records.imbalance,
            "sigma": records.imbalance_sigma,
            "percent": records.imbalance_percent,
            "test": records.imbalance_test,
        }
        return _frame("balance", self._names.balances, {k: v[0] for k, v in columns.items()}).dropna(subset="sigma")

    @property
    def quality(self) -> pd.DataFrame:
        """How well each sensor is checked: adjustability, the smallest detectable bias, and VDI 2048's figures."""
        columns = sensor_quality(self._records, self._contents.view.alpha)
        return _frame("sensor", self._names.sensors, {name: column[0] for name, column in columns.items()})

    @property
    def probabilities(self) -> "pd.Series[float]":
        """Of a fault in each sensor or unit. NaN unless `gross_errors` is "bayes"."""
        return pd.Series(self._records.probability[0], self._names.faults, float, "probability")

    @property
    def contributions(self) -> pd.DataFrame:
        """Each reading's share of the variance of each name given as `contributions`."""
        return pd.DataFrame(self._records.contributions[0] or {}).fillna(0.0).rename_axis("sensor")

    def to_dict(self) -> dict[str, Any]:
        """This span as `POST /reconcile` gives it."""
        reply = b"".join(encode_reply(self._names, self._records, self._contents.view, ()))
        span: dict[str, Any] = orjson.loads(reply)["results"][0]
        return span

    def _reliance(self, first: int, names: list[str]) -> dict[str, Any]:
        part, records = slice(first, first + len(names)), self._records
        columns = {"soft_share": records.soft_share[0, part], "needs_soft": records.needs_soft[0, part]}
        return columns if self._names.soft else {}

    def _blocks(self) -> list[Block]:
        heading, warnings = f"{self._names.flowsheet}: {self.status}.", bullets("Warnings", self.warnings)
        if self.status == "failed":
            return [f"{heading} {self.message}", warnings]
        test = f"Objective {self.objective:.3g} against a limit of {self.chi2_limit:.3g}, redundancy {self.redundancy}."
        uom = dict(zip(self._names.sensors, self._names.sensor_uom, strict=True))
        uom |= dict.fromkeys(self._names.leaks, self._names.flow_uom)
        likely = self.probabilities.loc[lambda chance: chance > 0.1].sort_values(ascending=False)
        sensors = self.sensors.sort_values("test", ascending=False, kind="stable").fillna({"uom": ""})
        return [
            f"{heading} {test if self.redundancy else 'No reading is checked by another.'}",
            bullets("Removed, in this order", [_fault(error, uom[error.name]) for error in self.gross_errors]),
            bullets("Explanations, best first", list(map(_explanation, self.explanations))),
            bullets("Probability of a fault", [f"{name}: {chance:.0%}" for name, chance in likely.items()]),
            warnings,
            _estimates(self.variables),
            _estimates(self.kpis),
            sensors.assign(
                measured=sensors["measured"].map(rounded),
                reconciled=sensors["reconciled"].map(rounded),
                test=sensors["test"].map(lambda test: rounded(test, 0.1)),
            ).reset_index(),
        ]


def _frame(axis: str, names: list[str], columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.Index(names, name=axis))


def _estimates(frame: pd.DataFrame) -> pd.DataFrame:
    shown = list(map(with_sigma, frame["value"], frame["sigma"]))
    columns = {frame.index.name: np.asarray(frame.index), "value ± sigma": shown}
    columns |= {name: frame[name].fillna("").to_numpy() for name in ("uom", "class") if name in frame}
    if "soft_share" in frame:
        columns["rests on soft sensors"] = list(map(resting, frame["soft_share"], frame["needs_soft"]))
    return pd.DataFrame(columns)


def _explanation(explanation: Explanation) -> str:
    faults = listing(f"{name} ({size:+.3g})" for name, size in explanation.faults.items()) or "No fault"
    doubt = "" if explanation.plausible else " Implausible: it needs a flow to vanish."
    return f"{faults}: weight {explanation.weight:.0%}, objective {explanation.objective:.3g}.{doubt}"


def _fault(error: GrossError, uom: str | None) -> str:
    size = f"{with_sigma(error.size, error.sigma, '+')} {uom or ''}".rstrip()
    rivals = f" The data are explained equally well by {listing(error.equivalent_to)}." if error.equivalent_to else ""
    name = f"The assumption {error.name}" if error.kind == "assumption" else error.name
    return f"{name} {'leaks' if error.kind == 'leak' else 'is off by'} {size} (test {error.test:.1f}).{rivals}"
