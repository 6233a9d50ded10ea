"""What is kept of regimes once they are found: enough to recognise them in new spans."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import ConfigDict, Field, field_validator, model_validator

from ..arrays import Floats, Objects
from ..errors import InputError, did_you_mean, listing
from ..model import files
from ..model.document import Name
from ..schema import Schema, validate
from ..span_table import SpanSource, SpanTable
from .regime_model import RegimeModel
from .rules import Rules, declared_regimes, names_in_rules

FORMAT = 1
UNKNOWN_REGIME = "unlike any known regime"
# For the published schema. The class's docstring is for Python.
_DESCRIPTION = "Named regimes, as a file holds them. They label new spans."


class KnownRegimes(Schema):
    """Named regimes, as a file holds them. They label new spans. `Regimes.known` is one.

    Values are in the flowsheet's units of measure, which the file does not record.

    Attributes
    ----------
    format : int
        The version of the file's format, which is 1.
    declared : list of dict
        The sets of rules for the declared regimes.
    variables : list of str
        The variables that the regimes are told apart by.
    regimes : list
        Each regime's `name`, the `declared` regime that it lies in, and its normal distribution.
    """

    model_config = ConfigDict(json_schema_extra={"description": _DESCRIPTION})

    format: int = FORMAT
    declared: Rules = Field(default_factory=list)
    variables: list[Name] = Field(min_length=1)
    regimes: list[RegimeModel] = Field(min_length=1)

    @field_validator("format")
    @classmethod
    def _require_known_format(cls, number: int) -> int:
        if number != FORMAT:
            raise ValueError(f"this recon reads regimes of format {FORMAT}, not {number}. Upgrade it, or save anew.")
        return number

    @model_validator(mode="after")
    def _require_names_and_numbers(self) -> Self:
        names = [regime.name for regime in self.regimes]
        if len(set(names)) < len(names) or UNKNOWN_REGIME in names:
            raise ValueError(f"each regime needs a name of its own, but they are {listing(names)}. Rename one.")
        for regime in self.regimes:
            rows = [regime.centre, regime.scatter, *regime.factors]
            if any(len(row) != len(self.variables) for row in rows):
                raise ValueError(f"'{regime.name}' lacks a number for each of `variables`. Save the regimes anew.")
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read saved regimes.

        Parameters
        ----------
        path : str or path
            A .json or .yaml file that `save` has written.

        Returns
        -------
        KnownRegimes
            Ready to `label` spans.

        Raises
        ------
        InputError
            If the file cannot be read, or holds something else.
        """
        return validate(cls, files.load(Path(path)), f"{path}: regimes")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the regimes to a file, for `load` or for a study's `known`.

        Parameters
        ----------
        path : str or path
            A name that ends in .json or .yaml.
        """
        files.save(self.model_dump(mode="json"), Path(path))

    def label(self, spans: SpanSource, *, tags: pd.DataFrame | None = None) -> pd.DataFrame:
        """Find the regime of each of some spans.

        Parameters
        ----------
        spans : Run, Results, Result or DataFrame
            The spans. A table has a row for each.
        tags : DataFrame, optional
            Further columns that the rules name, with a row for each span.

        Returns
        -------
        DataFrame
            By span: its `regime`, the `nearest` one, and its `distance` from that, where 1 is the regime's edge.
            Beyond every edge, the regime is "unlike any known regime". `reason` says why a span has none at all.

        Raises
        ------
        InputError
            If the spans lack a name that a rule needs, or most of the variables.
        """
        return self._label(SpanTable.of(spans, tags))

    def _label(self, table: SpanTable) -> pd.DataFrame:
        table.require("regimes", names_in_rules(self.declared))
        absent = [name for name in self.variables if name not in table.values]
        if 2 * len(absent) > len(self.variables):
            table.require("regimes", absent)
        points = table.values.reindex(columns=self.variables).to_numpy()
        declared = declared_regimes(self.declared, table.values)

        # All these have the shape (spans, regimes).
        misfits = [regime.misfit(points) for regime in self.regimes]
        limits = [regime.limit for regime in self.regimes]
        distance = np.sqrt(np.column_stack([misfit.distance for misfit in misfits]) / limits)
        deviance = np.column_stack([misfit.deviance for misfit in misfits])
        allowed = declared[:, None] == np.array([regime.declared for regime in self.regimes], object)
        inside = allowed & (distance <= 1)

        is_matched = inside.any(axis=1)
        likeliest = np.where(inside, deviance, np.inf).argmin(axis=1)
        closest = np.where(allowed, distance, np.inf).argmin(axis=1)
        chosen = np.where(is_matched, likeliest, closest)
        chosen_names = np.array([regime.name for regime in self.regimes], object)[chosen]
        reason = why_unlabelled(table, declared, points)
        has_nearest = (reason == "") & allowed.any(axis=1)
        nothing = np.array(None)
        columns = {
            "regime": np.where(reason == "", np.where(is_matched, chosen_names, UNKNOWN_REGIME), nothing),
            "nearest": np.where(has_nearest, chosen_names, nothing),
            "distance": np.where(has_nearest, distance[np.arange(len(chosen)), chosen], np.nan),
            "reason": reason,
        }
        return pd.DataFrame(columns, table.values.index)

    def _renamed(self, names: Mapping[str, str]) -> Self:
        """Return a copy with the user's names, which are given by the present ones."""
        present = [regime.name for regime in self.regimes]
        for name in names:
            if name not in present:
                hint = did_you_mean(name, present)
                raise InputError(f"names: there is no regime '{name}'.{hint} They are {listing(present)}.")
        document = self.model_dump()
        for regime in document["regimes"]:
            regime["name"] = names.get(regime["name"], regime["name"])
        return validate(type(self), document, "names")


def why_unlabelled(table: SpanTable, declared: Objects, points: Floats) -> Objects:
    """Say why each span can have no regime.

    Parameters
    ----------
    table : SpanTable
        The spans.
    declared : ndarray of shape (spans,)
        Their declared regimes, with None where the rules leave it open.
    points : ndarray of shape (spans, variables)
        Their values, with NaN for those that are missing.

    Returns
    -------
    ndarray of shape (spans,)
        Words that follow "3 spans", or "" for a span that can be labelled.
    """
    mostly_missing = 2 * np.isnan(points).sum(axis=1) > points.shape[1]
    reasons: Any = [table.unusable.to_numpy(object), "without a value that a rule needs", "with most values missing"]
    by_span: Objects = np.select([~table.usable, pd.isna(declared), mostly_missing], reasons, "")
    return by_span
