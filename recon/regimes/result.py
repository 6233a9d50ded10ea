"""Regimes as they were found: how much time each takes, and what sets it apart."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import listing
from ..results.text import Block, Summarised, bullets, counted, rounded
from ..span_table import SpanTable, as_records
from .clustering import principal_axes
from .known import UNLIKE, KnownRegimes

_DRIVES = 0.3  # of a variable's variance, explained by the regimes
_STANDS_OUT = 2.0  # sds within a regime
_ALIKE = 0.97  # a correlation at which two variables tell one story
_MOST_WORDS = 3


@dataclass(eq=False, repr=False)
class Regimes(Summarised):
    """The regimes of some spans."""

    known: KnownRegimes
    _labels: pd.DataFrame
    _table: SpanTable
    _noise: "pd.Series[float]"  # of the variables that change by more than it
    advice: list[str]

    @property
    def labels(self) -> "pd.Series[Any]":
        """Each span's regime; missing if it was left out."""
        return self._labels["regime"].copy()

    @cached_property
    def _names(self) -> list[str]:
        """Of the regimes that have spans."""
        present = set(self._labels["regime"])
        return [name for name in (*(regime.name for regime in self.known.regimes), UNLIKE) if name in present]

    @property
    def spans(self) -> pd.DataFrame:
        """Each span's `regime` and `hours`, its `distance` where 1 is the regime's edge, and any `reason` for none."""
        hours = self._table.hours.to_numpy() if self._table.timed else np.nan
        return self._labels.assign(hours=hours).rename_axis("span")

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """By regime. The `share` is of the labelled spans' time, or of their number if they have no times."""
        hours, declared = self._weights.sum(axis=1), {regime.name: regime.declared for regime in self.known.regimes}
        columns = {
            "declared": [declared.get(name) or None for name in self._names],
            "spans": (self._weights > 0).sum(axis=1),
            "hours": hours if self._table.timed else np.nan,
            "share": hours / hours.sum(),
            "description": [self._described(name) for name in self._names],
        }
        return pd.DataFrame(columns, pd.Index(self._names, name="regime"))

    @cached_property
    def variables(self) -> pd.DataFrame:
        """By regime and variable: the `typical` (median) value, `low` and `high` (5% and 95%), and the median
        `elsewhere`; how far `apart` the two are, in sds within regimes; and its signed `contribution`.
        """
        values, rows = self._values, []
        for at, name in enumerate(self._names):
            own, centre = values[self._member == at], self._centres[at]
            elsewhere = values[self._member != at].median()
            columns = {
                "typical": own.median(),
                "low": own.quantile(0.05),
                "high": own.quantile(0.95),
                "elsewhere": elsewhere,
                "apart": (own.median() - elsewhere) / self._within,
                "contribution": centre * np.abs(centre) / ((centre**2).sum() if len(self._names) > 1 else np.nan),
                "uom": [self._table.uom.get(variable) for variable in values.columns],
            }
            rows.append(pd.DataFrame(columns, values.columns).assign(regime=name).rename_axis("variable"))
        return pd.concat(rows).reset_index().set_index(["regime", "variable"])

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """The variables that differ between regimes, by the share of their variance that the regimes `explain`.

        One that only follows another, earlier in the flowsheet, names that one in `moves_with`.
        """
        standard, names = self._standard, list(self._noise.index)
        explained = (self._centres[self._member] ** 2).sum(axis=0) / (standard**2).sum(axis=0)
        # With few spans in many regimes, chance explains a good deal.
        chance = (len(self._names) - 1) / max(len(standard) - 1, 1)
        chosen = np.flatnonzero(explained >= _DRIVES + (1 - _DRIVES) * chance).tolist()
        unit, leaders, follows = standard / np.linalg.norm(standard, axis=0), list[int](), list[str | None]()
        for at in chosen:
            alike = np.flatnonzero(np.abs(unit[:, at] @ unit[:, leaders]) >= _ALIKE)
            follows.append(names[leaders[alike[0]]] if len(alike) else None)
            leaders += [at] * (not len(alike))
        index = pd.Index([names[at] for at in chosen], name="variable")
        table = pd.DataFrame({"explained": explained[chosen], "moves_with": follows}, index)
        return table.sort_values("explained", ascending=False, kind="stable")

    @property
    def scores(self) -> pd.DataFrame:
        """Each labelled span on the principal components, `PC1` and on, with its `regime`."""
        scores = pd.DataFrame(self._standard @ self._axes[0], self._values.index, self._components)
        return scores.assign(regime=np.array(self._names)[self._member]).rename_axis("span")

    @property
    def loadings(self) -> pd.DataFrame:
        return pd.DataFrame(self._axes[0], self._noise.index, self._components).rename_axis("variable")

    @property
    def explained(self) -> "pd.Series[float]":
        """Each component's share of the variance."""
        return pd.Series(self._axes[1], self._components, name="explained")

    def _renamed(self, names: Mapping[str, str]) -> Self:
        labels = {key: self._labels[key].map(lambda name: names.get(name, name)) for key in ("regime", "nearest")}
        return replace(self, known=self.known._renamed(names), _labels=self._labels.assign(**labels))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a JSON file for `KnownRegimes.load`, or for a study's `known`."""
        self.known.save(path)

    def to_dict(self) -> dict[str, Any]:
        tables = {
            name: as_records(getattr(self, name)) for name in ("spans", "variables", "drivers", "scores", "loadings")
        }
        return {
            "regimes": as_records(self.regimes),
            **tables,
            "explained": self.explained.to_dict(),
            "known": self.known.model_dump(mode="json"),
            "advice": self.advice,
        }

    @cached_property
    def _labelled(self) -> Any:
        return self._labels["regime"].notna().to_numpy()

    @cached_property
    def _member(self) -> Any:
        return pd.Index(self._names).get_indexer(pd.Index(self._labels["regime"][self._labelled]))

    @cached_property
    def _weights(self) -> Floats:
        """Regimes by labelled spans."""
        weights: Floats = np.eye(len(self._names))[:, self._member] * self._table.hours.to_numpy()[self._labelled]
        return weights

    @cached_property
    def _values(self) -> pd.DataFrame:
        return pd.DataFrame(self._table.values.loc[self._labelled, list(self._noise.index)])

    @cached_property
    def _scale(self) -> Any:
        return self._values.std(ddof=0).to_numpy()

    @cached_property
    def _standard(self) -> Floats:
        """A missing value is shown at its regime's mean."""
        standard = ((self._values - self._values.mean()) / self._scale).reset_index(drop=True)
        return np.nan_to_num(np.asarray(standard.fillna(standard.groupby(self._member).transform("mean")), np.float64))

    @cached_property
    def _centres(self) -> Floats:
        return np.array([self._standard[self._member == at].mean(axis=0) for at in range(len(self._names))])

    @cached_property
    def _within(self) -> "pd.Series[float]":
        """Each variable's sd within regimes, or its noise if that is more."""
        return self._noise.clip(lower=(self._standard - self._centres[self._member]).std(axis=0) * self._scale)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        return principal_axes(self._standard, least=2) if len(self._noise) else (np.zeros((0, 0)), np.zeros(0))

    @property
    def _components(self) -> list[str]:
        return [f"PC{number}" for number in range(1, len(self._axes[1]) + 1)]

    def _described(self, name: str) -> str:
        """Against the other regimes of its declared one, or else against all."""
        if len(self._names) == 1:
            return "All spans are alike, or form one continuous range."
        declared = {regime.name: regime.declared for regime in self.known.regimes}
        rivals = [other for other in self._names if other != name]
        rivals = [other for other in rivals if declared.get(other) == declared.get(name)] or rivals
        leaders = self.drivers.index[self.drivers["moves_with"].isna()]
        typical, within = self.variables["typical"].unstack()[leaders], self._within[leaders]
        gaps = (typical.loc[rivals] - typical.loc[name]).abs() / within
        phrases = []
        for variable in gaps.min()[gaps.max() >= _STANDS_OUT].nlargest(_MOST_WORDS).index:
            own, others, sd = typical[variable][name], typical[variable][rivals], within[variable]
            word = "high" if own >= others.max() else "low" if own <= others.min() else "middling"
            ends = " to ".join(dict.fromkeys(rounded(end, 3 * sd) for end in (others.min(), others.max())))
            uom = f" {self._table.uom[variable]}" if self._table.uom.get(variable) else ""
            phrases.append(f"{word} {variable} ({rounded(own, 3 * sd)}{uom}, against {ends})")
        words = listing(phrases)
        return f"{words[0].upper()}{words[1:]}." if words else "No single variable sets it apart."

    def _blocks(self) -> list[Block]:
        return [*self._findings(), bullets("Advice", self.advice)]

    def _findings(self) -> list[Block]:
        of = "the spans' time" if self._table.timed else "the spans"
        lines = [
            f"{name}: {row['share']:.0%} of {of}, {counted(row['spans'], 'span')}. {row['description']}"
            for name, row in self.regimes.iterrows()
        ]
        heading = f"{counted(len(self._names), 'regime')} in {counted(int(self._labelled.sum()), 'span')}"
        return [bullets(heading, lines)]
