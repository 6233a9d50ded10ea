"""A fitted parameter, and how well it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import InputError, listing
from ..flowsheet import Flowsheet
from ..loading import GivenFlowsheet, load
from ..reconciliation.state_checks import EXTRAPOLATION_SUFFIX, TOLERATED_EXTRAPOLATION
from ..results.text import Block, Summarised, bullets, counted
from ..span_table import SpanSource, SpanTable, as_records
from .embedding import embed_fit, fit_entry_name
from .formula import evaluate_formula, extrapolation_formula, quote_name
from .training_data import TrainingData

FitUse = Literal["equation", "soft_sensor"]

_USEFUL_Q2 = 0.5  # below it, a fit predicts less than half of the target's variance
_MOSTLY_NOISE_SHARE = 0.5  # if noise is more of the target's variance than this, no inputs could reach a useful Q²
_SMALLEST_SIGMA = 1e-9  # of the target's sd; it stands in for the 0 of an exact fit, which no soft sensor may have
# A combination of inputs is unseen if its squared Mahalanobis distance is this many times the largest in the data.
# With 1, ordinary points at the edge of the data would be warned of.
_UNSEEN_DISTANCE_RATIO = 2
_CORRELATION_RIDGE = 1e-6  # keeps the inputs' correlation matrix invertible if some are collinear
_RANGES_LISTED = 12  # keeps the summary short


class _MethodWords(NamedTuple):
    """How the summary speaks of a method."""

    title: str
    size_noun: str  # what the size of its fit counts


_METHOD_WORDS = {
    "pls": _MethodWords("PLS", "component"),
    "subset": _MethodWords("best subset", "term"),
}


class ScoredFit(NamedTuple):
    """One method's formula and its scores, all on the target's own scale."""

    method: str  # "pls" or "subset"
    size: int  # how many components or terms it uses
    expression: str
    r2: float  # of `fitted`
    q2: float  # the R² of `held_out`
    rmsecv: float  # the root mean square error of `held_out`
    fitted: Floats  # (spans,): the value of the expression
    held_out: Floats  # (spans,): the prediction of a model that was chosen and fitted without that span


@dataclass(eq=False, repr=False)
class Hybrid(Summarised):
    """A parameter of the plant as a formula of operating variables, as `fit_hybrid` returns it.

    Printing it gives a summary. R², Q² and RMSECV are on the target's own scale, even if it has bounds.

    Attributes
    ----------
    target : str
        The name of what was fitted.
    uom : str or None
        Its unit of measure, if that is known.
    bounds : tuple of (float or None, float or None)
        The lower and the upper bound that no prediction leaves, with None for an open end.
    """

    target: str
    uom: str | None
    bounds: tuple[float | None, float | None]
    _training: TrainingData
    _fit: ScoredFit

    @property
    def method(self) -> str:
        """The method that made the fit.

        Returns
        -------
        str
            "pls" or "subset". After "auto", it is the one that predicted better.
        """
        return self._fit.method

    @property
    def expression(self) -> str:
        """The target as a formula of the inputs.

        Returns
        -------
        str
            In the grammar of a flowsheet's equations.
        """
        return self._fit.expression

    @property
    def r2(self) -> float:
        """R², the share of the target's variance that the formula explains in the spans that it was fitted on.

        Returns
        -------
        float
            1 for an exact fit. It flatters the fit, so judge by `q2`.
        """
        return self._fit.r2

    @property
    def q2(self) -> float:
        """Q², the R² on spans that took no part in choosing or fitting the model.

        Returns
        -------
        float
            1 for exact predictions, and below 0 if the target's mean would predict better.
        """
        return self._fit.q2

    @property
    def rmsecv(self) -> float:
        """The root mean square error of cross-validation, over five runs of neighbouring spans.

        Returns
        -------
        float
            In the target's unit of measure.
        """
        return self._fit.rmsecv

    @property
    def sigma(self) -> float:
        """The standard deviation of a prediction.

        An error that all the spans share is in the fit too, and RMSECV cannot show it. So the target's median sigma is
        added to RMSECV, as the root of the sum of their squares.

        Returns
        -------
        float
            In the target's unit of measure. It is never 0.
        """
        sigma = float(np.hypot(self.rmsecv, np.median(self._training.target_sigmas)))
        if sigma == 0:
            return _SMALLEST_SIGMA * float(self._training.values[self.target].std())
        return sigma

    @property
    def ranges(self) -> pd.DataFrame:
        """The range of each input in the data. The fit is valid within these.

        Returns
        -------
        DataFrame
            Indexed by `input`, with the columns `low` and `high`.
        """
        index = pd.Index(self._training.inputs, name="input")
        return pd.DataFrame(list(self._training.ranges.values()), index=index, columns=["low", "high"])

    @property
    def parity(self) -> pd.DataFrame:
        """The target beside its predictions, in each span that was used.

        Returns
        -------
        DataFrame
            Indexed by `span`. The columns are the `reconciled` value, its `sigma` (0 if none is known), the formula's
            `fitted` value, and the `held_out` prediction of a model that was chosen and fitted without that span.
        """
        columns = {
            "reconciled": self._training.target_values,
            "sigma": self._training.target_sigmas,
            "fitted": self._fit.fitted,
            "held_out": self._fit.held_out,
        }
        return pd.DataFrame(columns, index=self._training.values.index).rename_axis("span")

    @property
    def advice(self) -> list[str]:
        """What to know before relying on the fit.

        Returns
        -------
        list of str
            Sentences on a Q² under 0.5, on spans that were left out, and on doubtful data.
        """
        training = self._training
        if self.q2 >= _USEFUL_Q2:
            return list(training.advice)
        noise_variance = np.median(training.target_sigmas) ** 2
        if noise_variance > _MOSTLY_NOISE_SHARE * training.values[self.target].var():
            remedy = "It hardly changes beyond its sigma: keep it constant."
        else:
            remedy = "Try other inputs."
        return [f"The fit of {self.target} predicts poorly, with a Q² of {self.q2:.2f}. {remedy}", *training.advice]

    def predict(self, points: "SpanSource | Mapping[str, float]") -> pd.DataFrame:
        """Predict the target at some operating points.

        Parameters
        ----------
        points : dict, DataFrame, Result, Results or Run
            The inputs' values. A dict is one point, and so is each row of a table and each span.

        Returns
        -------
        DataFrame
            A row for each point, with the index of `points`. `value` and `sigma` are NaN where an input is unknown,
            the span is unusable, or the formula has no finite value. `warning` names the inputs that are outside
            their ranges, or says that the data never had such a combination of inputs. Otherwise it is empty.

        Raises
        ------
        InputError
            If `points` lacks an input.
        """
        if isinstance(points, Mapping):
            points = pd.DataFrame([points])
        table = SpanTable.of(points)
        names = self._training.inputs
        table.require(f"hybrids.{self.target}", names)
        is_usable = pd.Series(table.usable, table.values.index)
        inputs = table.values[names].where(is_usable, axis=0)

        value = evaluate_formula(self.expression, {name: inputs[name].to_numpy() for name in names})
        value = np.where(np.isfinite(value), value, np.nan)
        columns = {
            "value": value,
            "sigma": np.where(np.isnan(value), np.nan, self.sigma),
            "warning": self._extrapolation_warnings(inputs),
        }
        return pd.DataFrame(columns, index=inputs.index)

    def into(self, flowsheet: GivenFlowsheet, use: FitUse = "equation") -> Flowsheet:
        """Return a copy of a flowsheet in which the fit replaces whatever was fixed or assumed of the target.

        Parameters
        ----------
        flowsheet : Flowsheet, str or path
            A flowsheet, its file or a built-in name. It is not changed.
        use : {"equation", "soft_sensor"}, default "equation"
            An equation holds exactly. A soft sensor has the fit's `sigma`, so that readings can correct it.

        Returns
        -------
        Flowsheet
            It has the equation or soft sensor `TARGET fit`. It also has the KPI `TARGET extrapolation`, which is how
            far the inputs lie outside their ranges, in widths of those.

        Raises
        ------
        InputError
            If `use` is neither of those, or the target or an input is not a variable of the flowsheet.
        """
        return embed_fit(
            load(flowsheet),
            target=self.target,
            inputs=self._training.inputs,
            guess=float(self._training.values[self.target].median()),
            entries=self._document_entries(use),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain data, as a study's `results.json` holds it.

        Returns
        -------
        dict
            The attributes and properties by name, with each table as a list of rows. `as_equation` and
            `as_soft_sensor` hold the entries that `into` adds to a flowsheet's document.
        """
        return {
            "target": self.target,
            "uom": self.uom,
            "method": self.method,
            "expression": self.expression,
            "r2": self.r2,
            "q2": self.q2,
            "rmsecv": self.rmsecv,
            "sigma": self.sigma,
            "bounds": list(self.bounds),
            "ranges": as_records(self.ranges),
            "parity": as_records(self.parity),
            "as_equation": self._document_entries("equation"),
            "as_soft_sensor": self._document_entries("soft_sensor"),
            "advice": self.advice,
        }

    def _document_entries(self, use: FitUse) -> dict[str, dict[str, Any]]:
        """Return what a flowsheet's document gains, by section: the fit, and a KPI that is 0 in the valid range."""
        name = fit_entry_name(self.target)
        target = quote_name(self.target)
        entries: dict[str, dict[str, Any]] = {}
        if use == "equation":
            entries["equations"] = {name: f"{target} = {self.expression}"}
        elif use == "soft_sensor":
            residual = f"{target} - ({self.expression})"
            entries["sensors"] = {name: {"measures": residual, "value": 0.0, "sigma": self.sigma}}
        else:
            raise InputError(f"use: expected 'equation' or 'soft_sensor'; found {use!r}.")
        entries["kpis"] = {self.target + EXTRAPOLATION_SUFFIX: extrapolation_formula(self._training.ranges)}
        return entries

    def _extrapolation_warnings(self, inputs: pd.DataFrame) -> list[str]:
        """Return for each row of `inputs` why the data do not cover it, or ""."""
        points = inputs.to_numpy()  # (points, inputs)
        low, high = self.ranges.to_numpy().T
        distance_outside = np.maximum(low - points, points - high)
        outside = distance_outside > TOLERATED_EXTRAPOLATION * (high - low)
        unseen = self._is_unseen_combination(points)
        warnings = []
        for is_outside, is_unseen in zip(outside, unseen, strict=True):
            if is_outside.any():
                warnings.append(f"{listing(inputs.columns[is_outside])} outside the fitted range")
            elif is_unseen:
                warnings.append("an unseen combination of inputs")
            else:
                warnings.append("")
        return warnings

    def _is_unseen_combination(self, points: Floats) -> Flags:
        """Flag the rows of `points`, of shape (points, inputs), that are far from the data by Mahalanobis distance.

        Inputs that moved together in the data may each be in range, and yet far from any of it.
        """
        seen = self._training.values[self._training.inputs].to_numpy()  # (spans, inputs)
        mean = seen.mean(axis=0)
        sd = seen.std(axis=0)
        standard_seen = (seen - mean) / sd
        standard_points = (points - mean) / sd
        correlation = standard_seen.T @ standard_seen / len(seen)
        precision = np.linalg.inv(correlation + _CORRELATION_RIDGE * np.eye(len(correlation)))

        def squared_distances(rows: Floats) -> Floats:
            distances: Floats = ((rows @ precision) * rows).sum(axis=1)
            return distances

        limit = _UNSEEN_DISTANCE_RATIO * float(squared_distances(standard_seen).max())
        return squared_distances(standard_points) > limit

    def _blocks(self) -> list[Block]:
        return [*self._findings(), f"{self.target} = {self.expression}", bullets("Advice", self.advice)]

    def _findings(self) -> list[Block]:
        words = _METHOD_WORDS[self.method]
        size = counted(self._fit.size, words.size_noun)
        spans = counted(len(self._training.values), "span")
        uom = f" {self.uom}" if self.uom else ""
        ranges = [f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in self._training.ranges.items()]
        return [
            f"{self.target}, by {words.title} with {size} on {spans}: "
            f"R² {self.r2:.3f}, Q² {self.q2:.3f}, RMSECV {self.rmsecv:.3g}{uom}. "
            f"With the data's own error, a prediction's sigma is {self.sigma:.2g}{uom}. "
            f"Valid for {listing(ranges, _RANGES_LISTED)}."
        ]
