"""Regimes as they were found: how much time each takes, and what sets it apart."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Indices
from ..errors import listing
from ..results.text import Block, Summarised, bullets, counted, rounded
from ..span_table import SpanTable, as_records
from .clustering import PrincipalAxes, principal_axes
from .known import UNKNOWN_REGIME, KnownRegimes

_LOW_QUANTILE = 0.05
_HIGH_QUANTILE = 0.95
_DRIVER_SHARE = 0.3  # of a variable's variance that the regimes must explain, beyond what chance explains
_SAME_STORY_CORRELATION = 0.97  # above it, a second variable says nothing new
_STANDS_OUT_SDS = 2.0  # within regimes; a description names only a variable that differs by more
_MAX_VARIABLES_DESCRIBED = 3  # for a sentence that can be read at a glance
_SHOWN_PRECISION_SDS = 3  # a typical value is rounded as if it were known to this many sds


@dataclass(eq=False, repr=False)
class Regimes(Summarised):
    """The regimes of some spans. `recon.find_regimes` returns them, and printing them gives a summary.

    Attributes
    ----------
    known : KnownRegimes
        What it takes to recognise them in new spans.
    advice : list of str
        What was left out, and what to doubt.
    """

    known: KnownRegimes
    _labels: pd.DataFrame  # as `KnownRegimes.label` gives them
    _table: SpanTable
    _noise: "pd.Series[float]"  # the sigma of each variable that changes by more than it
    advice: list[str]

    @property
    def labels(self) -> "pd.Series[Any]":
        """Each span's regime.

        Returns
        -------
        Series of str
            By span. It is missing where a span was left out.
        """
        return self._labels["regime"].copy()

    @property
    def spans(self) -> pd.DataFrame:
        """How each span was labelled.

        Returns
        -------
        DataFrame
            By span: its `regime`, the `nearest` one, its `distance` where 1 is the regime's edge, the `reason` if it
            has no regime, and its `hours`.
        """
        hours = self._table.hours.to_numpy() if self._table.timed else np.nan
        return self._labels.assign(hours=hours).rename_axis("span")

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """How much each regime is used, and what it is like.

        Returns
        -------
        DataFrame
            By regime: the `declared` one that it lies in, its `spans` and `hours`, its `share` of the labelled spans'
            time (or of their number, if they have no times), and a `description`.
        """
        is_member = np.eye(len(self._names))[:, self._regime_of_span]  # (regimes, labelled spans)
        span_hours = is_member * self._table.hours.to_numpy()[self._is_labelled]
        hours = span_hours.sum(axis=1)
        columns = {
            "declared": [self._declared.get(name) or None for name in self._names],
            "spans": (span_hours > 0).sum(axis=1),
            "hours": hours if self._table.timed else np.nan,
            "share": hours / hours.sum(),
            "description": [self._describe(name) for name in self._names],
        }
        return pd.DataFrame(columns, pd.Index(self._names, name="regime"))

    @cached_property
    def variables(self) -> pd.DataFrame:
        """Each variable in each regime.

        Returns
        -------
        DataFrame
            By regime and variable: the `typical` (median) value, `low` and `high` (5% and 95%), and the median
            `elsewhere`; how far `apart` the two medians are, in sds within regimes; its signed `contribution` to the
            regime's distance from the overall mean; and its `uom`.
        """
        values = self._values
        tables = []
        for number, name in enumerate(self._names):
            inside = values[self._regime_of_span == number]
            elsewhere = values[self._regime_of_span != number].median()
            centre = self._centres[number]
            squared_distance = (centre**2).sum() if len(self._names) > 1 else np.nan
            columns = {
                "typical": inside.median(),
                "low": inside.quantile(_LOW_QUANTILE),
                "high": inside.quantile(_HIGH_QUANTILE),
                "elsewhere": elsewhere,
                "apart": (inside.median() - elsewhere) / self._sd_within,
                "contribution": centre * np.abs(centre) / squared_distance,
                "uom": [self._table.uom.get(variable) for variable in values.columns],
            }
            tables.append(pd.DataFrame(columns, values.columns).assign(regime=name).rename_axis("variable"))
        return pd.concat(tables).reset_index().set_index(["regime", "variable"])

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """The variables that differ between regimes. They mark a regime, and need not cause it.

        Returns
        -------
        DataFrame
            By variable, the strongest first: the share of its variance that is `explained` by the regimes. One that
            only follows another, earlier in the flowsheet, names that one in `moves_with`.
        """
        standard = self._standardised
        explained = (self._centres[self._regime_of_span] ** 2).sum(axis=0) / (standard**2).sum(axis=0)
        # With few spans in many regimes, chance explains a good deal.
        by_chance = (len(self._names) - 1) / max(len(standard) - 1, 1)
        drivers = np.flatnonzero(explained >= _DRIVER_SHARE + (1 - _DRIVER_SHARE) * by_chance).tolist()

        names = list(self._noise.index)
        unit_columns = standard / np.linalg.norm(standard, axis=0)
        leaders: list[int] = []
        moves_with: list[str | None] = []
        for column in drivers:
            correlations = unit_columns[:, column] @ unit_columns[:, leaders]
            followed = np.flatnonzero(np.abs(correlations) >= _SAME_STORY_CORRELATION)
            if len(followed):
                moves_with.append(names[leaders[followed[0]]])
            else:
                moves_with.append(None)
                leaders.append(column)
        index = pd.Index([names[column] for column in drivers], name="variable")
        table = pd.DataFrame({"explained": explained[drivers], "moves_with": moves_with}, index)
        return table.sort_values("explained", ascending=False, kind="stable")

    @property
    def scores(self) -> pd.DataFrame:
        """The labelled spans on the principal components.

        Returns
        -------
        DataFrame
            By span: `PC1`, `PC2` and so on, and its `regime`.
        """
        scores = pd.DataFrame(self._standardised @ self._pca.axes, self._values.index, self._component_names)
        return scores.assign(regime=np.array(self._names)[self._regime_of_span]).rename_axis("span")

    @property
    def loadings(self) -> pd.DataFrame:
        """What the principal components are made of.

        Returns
        -------
        DataFrame
            By variable, its weight in `PC1`, `PC2` and so on.
        """
        return pd.DataFrame(self._pca.axes, self._noise.index, self._component_names).rename_axis("variable")

    @property
    def explained(self) -> "pd.Series[float]":
        """How much each principal component explains.

        Returns
        -------
        Series of float
            By component, its share of the variance.
        """
        return pd.Series(self._pca.shares, self._component_names, name="explained")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `known` to a file, for `KnownRegimes.load` or for a study's `known`.

        Parameters
        ----------
        path : str or path
            A name that ends in .json or .yaml.
        """
        self.known.save(path)

    def to_dict(self) -> dict[str, Any]:
        """Return the regimes as plain data.

        Returns
        -------
        dict
            Each table as a list of rows, with `explained`, `known` and `advice`.
        """
        return {
            "regimes": as_records(self.regimes),
            "spans": as_records(self.spans),
            "variables": as_records(self.variables),
            "drivers": as_records(self.drivers),
            "scores": as_records(self.scores),
            "loadings": as_records(self.loadings),
            "explained": self.explained.to_dict(),
            "known": self.known.model_dump(mode="json"),
            "advice": self.advice,
        }

    def _renamed(self, names: Mapping[str, str]) -> Self:
        """Return a copy with the user's names, which are given by the present ones."""
        labels = {key: self._labels[key].map(lambda name: names.get(name, name)) for key in ("regime", "nearest")}
        return replace(self, known=self.known._renamed(names), _labels=self._labels.assign(**labels))

    @cached_property
    def _names(self) -> list[str]:
        """The regimes that have spans."""
        present = set(self._labels["regime"])
        return [name for name in (*self._declared, UNKNOWN_REGIME) if name in present]

    @cached_property
    def _declared(self) -> dict[str, str]:
        """By regime, the declared one that it lies in."""
        return {regime.name: regime.declared for regime in self.known.regimes}

    @cached_property
    def _is_labelled(self) -> Flags:
        return self._labels["regime"].notna().to_numpy()

    @cached_property
    def _regime_of_span(self) -> Indices:
        """For each labelled span, its regime's place in `_names`."""
        return pd.Index(self._names).get_indexer(pd.Index(self._labels["regime"][self._is_labelled]))

    @cached_property
    def _values(self) -> pd.DataFrame:
        """The labelled spans, with the variables that change."""
        return pd.DataFrame(self._table.values.loc[self._is_labelled, list(self._noise.index)])

    @cached_property
    def _overall_sd(self) -> Floats:
        return np.asarray(self._values.std(ddof=0))

    @cached_property
    def _standardised(self) -> Floats:
        """`_values` in their overall sds. A missing value is shown at its regime's mean."""
        standard = (self._values - self._values.mean()).div(self._overall_sd).reset_index(drop=True)
        regime_means = standard.groupby(self._regime_of_span).transform("mean")
        return np.nan_to_num(np.asarray(standard.fillna(regime_means), np.float64))

    @cached_property
    def _centres(self) -> Floats:
        """The standardised means, of shape (regimes, variables)."""
        numbers = range(len(self._names))
        return np.array([self._standardised[self._regime_of_span == number].mean(axis=0) for number in numbers])

    @cached_property
    def _sd_within(self) -> "pd.Series[float]":
        """Each variable's sd within regimes, or its noise if that is more."""
        residuals = self._standardised - self._centres[self._regime_of_span]
        return self._noise.clip(lower=residuals.std(axis=0) * self._overall_sd)

    @cached_property
    def _pca(self) -> PrincipalAxes:
        if not len(self._noise):
            return PrincipalAxes(axes=np.zeros((0, 0)), shares=np.zeros(0))
        return principal_axes(self._standardised, least=2)

    @property
    def _component_names(self) -> list[str]:
        return [f"PC{number}" for number in range(1, len(self._pca.shares) + 1)]

    def _describe(self, name: str) -> str:
        """Describe a regime against the others of its declared regime, or else against all."""
        if len(self._names) == 1:
            return "All spans are alike, or form one continuous range."
        others = [other for other in self._names if other != name]
        others = [other for other in others if self._declared.get(other) == self._declared.get(name)] or others
        leaders = self.drivers.index[self.drivers["moves_with"].isna()]
        typical = self.variables["typical"].unstack()[leaders]  # by regime and variable
        gaps = (typical.loc[others] - typical.loc[name]).abs() / self._sd_within[leaders]
        # Of the variables that set it apart from some other regime, those that do so best from the nearest.
        telling = gaps.min()[gaps.max() >= _STANDS_OUT_SDS].nlargest(_MAX_VARIABLES_DESCRIBED).index
        phrases = listing(
            self._describe_variable(variable, typical[variable][name], typical[variable][others])
            for variable in telling
        )
        if not phrases:
            return "No single variable sets it apart."
        return f"{phrases[0].upper()}{phrases[1:]}."

    def _describe_variable(self, variable: str, value: float, elsewhere: "pd.Series[float]") -> str:
        if value >= elsewhere.max():
            level = "high"
        elif value <= elsewhere.min():
            level = "low"
        else:
            level = "middling"
        precision = _SHOWN_PRECISION_SDS * self._sd_within[variable]
        ends = dict.fromkeys([rounded(elsewhere.min(), precision), rounded(elsewhere.max(), precision)])
        amount = rounded(value, precision)
        if self._table.uom.get(variable):
            amount += f" {self._table.uom[variable]}"
        return f"{level} {variable} ({amount}, against {' to '.join(ends)})"

    def _blocks(self) -> list[Block]:
        return [*self._findings(), bullets("Advice", self.advice)]

    def _findings(self) -> list[Block]:
        whole = "the spans' time" if self._table.timed else "the spans"
        lines = [
            f"{name}: {row['share']:.0%} of {whole}, {counted(row['spans'], 'span')}. {row['description']}"
            for name, row in self.regimes.iterrows()
        ]
        spans = counted(int(self._is_labelled.sum()), "span")
        return [bullets(f"{counted(len(self._names), 'regime')} in {spans}", lines)]
