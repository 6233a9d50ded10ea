"""A fitted parameter, and how well it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, listing
from ..flowsheet import Flowsheet
from ..loading import GivenFlowsheet, load
from ..reconciliation.state_checks import EXTRAPOLATION, TOLERATED
from ..results.text import Block, Summarised, bullets, counted
from ..span_table import Source, SpanTable, as_records
from .embedding import embedded
from .formula import Ranges, beyond, quoted, value_of

Use = Literal["equation", "soft_sensor"]
_USEFUL = 0.5  # Q²
_NAMES = {"pls": ("PLS", "component"), "subset": ("best subset", "term")}


class Fit(NamedTuple):
    method: str
    size: int  # components or terms
    expression: str
    r2: float
    q2: float
    rmsecv: float
    fitted: Floats
    held_out: Floats

    @classmethod
    def of(cls, method: str, size: int, expression: str, actual: Floats, fitted: Floats, held_out: Floats) -> Self:
        fitting, predicting = (float(np.mean((actual - values) ** 2)) for values in (fitted, held_out))
        variance = float(actual.var())
        return cls(
            method,
            size,
            expression,
            1 - fitting / variance,
            1 - predicting / variance,
            predicting**0.5,
            fitted,
            held_out,
        )


@dataclass(eq=False, repr=False)
class Hybrid(Summarised):
    """`target` as an `expression` of its inputs. R², Q² and RMSECV are on the target's own scale."""

    target: str
    uom: str | None
    bounds: tuple[float | None, float | None]
    _ranges: Ranges
    _values: pd.DataFrame
    _sigmas: Floats
    _fit: Fit
    _caveats: list[str]

    @property
    def method(self) -> str:
        return self._fit.method

    @property
    def expression(self) -> str:
        return self._fit.expression

    @property
    def r2(self) -> float:
        return self._fit.r2

    @property
    def q2(self) -> float:
        """R² on spans that took no part in choosing or fitting the model."""
        return self._fit.q2

    @property
    def rmsecv(self) -> float:
        return self._fit.rmsecv

    @property
    def sigma(self) -> float:
        """Of a prediction. An error that all the spans share is in the fit too, and RMSECV cannot show it."""
        return float(np.hypot(self.rmsecv, np.median(self._sigmas))) or 1e-9 * float(self._values[self.target].std())

    @property
    def ranges(self) -> pd.DataFrame:
        """Each input's `low` and `high` in the data. The fit is valid between them."""
        return pd.DataFrame(list(self._ranges.values()), pd.Index(list(self._ranges), name="input"), ["low", "high"])

    @property
    def parity(self) -> pd.DataFrame:
        """Each span's `reconciled` value and its `sigma`, beside the `fitted` and the `held_out` prediction."""
        best, reconciled = self._fit, self._values[self.target].to_numpy()
        columns = {"reconciled": reconciled, "sigma": self._sigmas, "fitted": best.fitted, "held_out": best.held_out}
        return pd.DataFrame(columns, self._values.index).rename_axis("span")

    @property
    def advice(self) -> list[str]:
        if self.q2 >= _USEFUL:
            return list(self._caveats)
        noisy = np.median(self._sigmas) ** 2 > 0.5 * self._values[self.target].var()
        remedy = "It hardly changes beyond its sigma: keep it constant." if noisy else "Try other inputs."
        return [f"The fit of {self.target} predicts poorly, with a Q² of {self.q2:.2f}. {remedy}", *self._caveats]

    def predict(self, points: "Source | Mapping[str, float]") -> pd.DataFrame:
        """The `value` and `sigma` at each point, and a `warning` where the data do not cover it."""
        table = SpanTable.of(pd.DataFrame([points]) if isinstance(points, Mapping) else points)
        table.require(f"hybrids.{self.target}", self._ranges)
        inputs = table.values[list(self._ranges)].where(pd.Series(table.usable, table.values.index), axis=0)
        value = value_of(self.expression, {name: inputs[name].to_numpy() for name in self._ranges})
        value, (low, high) = np.where(np.isfinite(value), value, np.nan), self.ranges.to_numpy().T
        given = inputs.to_numpy()
        outside = np.maximum(low - given, given - high) > TOLERATED * (high - low)
        warnings = [
            f"{listing(inputs.columns[row])} outside the fitted range"
            if row.any()
            else "an unseen combination of inputs" * novel
            for row, novel in zip(outside, self._is_novel(given).tolist(), strict=True)
        ]
        return pd.DataFrame({"value": value, "sigma": self.sigma + 0 * value, "warning": warnings}, inputs.index)

    def _entries(self, use: Use = "equation") -> dict[str, dict[str, Any]]:
        """What a flowsheet document gains: the fit, and a KPI that is above 0 outside the valid range."""
        name, target = f"{self.target} fit", quoted(self.target)
        if use not in ("equation", "soft_sensor"):
            raise InputError(f"use: expected 'equation' or 'soft_sensor'; found {use!r}.")
        soft = {"measures": f"{target} - ({self.expression})", "value": 0.0, "sigma": self.sigma}
        fit: dict[str, dict[str, Any]] = (
            {"equations": {name: f"{target} = {self.expression}"}} if use == "equation" else {"sensors": {name: soft}}
        )
        return fit | {"kpis": {self.target + EXTRAPOLATION: beyond(self._ranges)}}

    def into(self, flowsheet: GivenFlowsheet, use: Use = "equation") -> Flowsheet:
        """A copy of the flowsheet in which the fit replaces whatever was fixed or assumed of the target."""
        return embedded(
            load(flowsheet),
            self.target,
            list(self._ranges),
            float(self._values[self.target].median()),
            self._entries(use),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            **{
                key: getattr(self, key)
                for key in ("target", "uom", "method", "expression", "r2", "q2", "rmsecv", "sigma")
            },
            "bounds": list(self.bounds),
            **{name: as_records(getattr(self, name)) for name in ("ranges", "parity")},
            "as_equation": self._entries("equation"),
            "as_soft_sensor": self._entries("soft_sensor"),
            "advice": self.advice,
        }

    def _is_novel(self, points: Floats) -> Any:
        """Inputs that moved together in the data may each be in range, and yet far from any of it."""
        seen = self._values[list(self._ranges)].to_numpy()
        seen, points = ((part - seen.mean(axis=0)) / seen.std(axis=0) for part in (seen, points))
        inverse = np.linalg.inv(seen.T @ seen / len(seen) + 1e-6 * np.eye(seen.shape[1]))
        own, new = (((part @ inverse) * part).sum(axis=1) for part in (seen, points))
        return new > 2 * own.max()

    def _blocks(self) -> list[Block]:
        return [*self._findings(), f"{self.target} = {self.expression}", bullets("Advice", self.advice)]

    def _findings(self) -> list[Block]:
        (method, part), uom = _NAMES[self.method], f" {self.uom}" * bool(self.uom)
        ranges = listing((f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in self._ranges.items()), 12)
        return [
            f"{self.target}, by {method} with {counted(self._fit.size, part)} on "
            f"{counted(len(self._values), 'span')}: R² {self.r2:.3f}, Q² {self.q2:.3f}, "
            f"RMSECV {self.rmsecv:.3g}{uom}. With the data's own error, a prediction's sigma is {self.sigma:.2g}{uom}. "
            f"Valid for {ranges}."
        ]
