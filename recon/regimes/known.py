"""What is kept of regimes once they are found: enough to recognise them in new spans."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator
from scipy.special import chdtri

from ..arrays import Floats
from ..errors import InputError, did_you_mean, listing
from ..model import files
from ..model.document import Name, Number, Positive
from ..model.expressions import ExpressionError, names_in, parse_condition
from ..model.switches import decide
from ..schema import Schema, validate
from ..span_table import Source, SpanTable

FORMAT = 1
UNLIKE = "unlike any known regime"
OTHER = "other"
_FALSE_ALARMS = 1e-4
_MOST_FACTORS, _FOLDS = 6, 5


def _crossed(rules: object) -> object:
    return [rules] if isinstance(rules, Mapping) else rules


def _parsed(rules: str) -> str:
    try:
        if not any(names_in(parse_condition(rules))):
            raise ExpressionError("it has only numbers. Name a tag in it.")
    except ExpressionError as error:
        raise ValueError(str(error)) from None
    return rules


_Choices = dict[Name, Annotated[str, AfterValidator(_parsed)]]
Rules = Annotated[
    list[_Choices], Field(max_length=10), BeforeValidator(_crossed, json_schema_input_type=_Choices | list[_Choices])
]


def named_by(rules: Rules) -> list[str]:
    return [name for choices in rules for rule in choices.values() for name in names_in(parse_condition(rule))]


def declare(rules: Rules, values: pd.DataFrame) -> list[str | None]:
    """Each span's declared regime: the first rule that holds in each set. None if a missing value leaves it open."""
    # A span's mean of a constant grade code differs from the code by rounding.
    tags = {name: np.array([float(f"{value:.12g}") for value in values[name]]) for name in named_by(rules)}
    chosen: list[Any] = []
    for choices in filter(None, rules):
        labels = np.full(len(values), OTHER, object)
        for name, rule in reversed(choices.items()):
            holds = decide(parse_condition(rule), tags)
            labels[holds == 1], labels[np.isnan(holds)] = name, None
        chosen.append(labels)
    return [None if None in parts else ", ".join(parts) for parts in zip(*chosen, strict=True)] or [""] * len(values)


class Profile(Schema):
    """One regime as a normal cloud: a few shared `factors`, and each variable's own scatter around them."""

    name: Name
    declared: str = ""
    centre: list[Number]
    scatter: list[Positive]
    factors: list[list[Number]] = Field(default_factory=list)
    limit: Positive = Field(description="The edge: the squared Mahalanobis distance, per known variable.")

    @classmethod
    def of(cls, name: str, declared: str, points: Floats, floor: Floats) -> Self:
        """`floor` is the least scatter that each variable is taken to have."""
        profile = cls._fitted(name, declared, points, floor)
        # New spans lie further out than those that were fitted, so the limit comes from spans that were held back.
        fold = np.arange(len(points)) % _FOLDS
        held = [
            cls._fitted(name, declared, points[fold != at], floor).misfit(points[fold == at])[0]
            for at in range(min(_FOLDS, len(points)) if len(points) > 2 else 0)
        ]
        width = points.shape[1]
        profile.limit = float(chdtri(width, _FALSE_ALARMS) / width)
        if held:
            distances = np.concatenate(held)
            distances = distances[distances <= 10 * np.median(distances)] + 1e-9
            freedom = min(width, 2 * distances.mean() ** 2 / (distances.var() + 1e-30))  # Box's approximation
            profile.limit = max(profile.limit, float(distances.mean() * chdtri(freedom, _FALSE_ALARMS) / freedom))
        return profile

    @classmethod
    def _fitted(cls, name: str, declared: str, points: Floats, floor: Floats) -> Self:
        centre, count = points.mean(axis=0), len(points)
        scale = np.sqrt(points.var(axis=0) * count / max(count - 1, 1) + floor**2)
        standard = (points - centre) / scale / max(count - 1, 1) ** 0.5
        _, singular, axes = np.linalg.svd(standard, full_matrices=False)
        kept = min(_MOST_FACTORS, count // 5, int((singular > 1).sum()))
        factors = axes[:kept] * singular[:kept, None]
        own = np.maximum(1 - (factors**2).sum(axis=0), 1 / count)
        return cls.model_construct(
            name=name,
            declared=declared,
            centre=centre.tolist(),
            scatter=(scale * np.sqrt(own)).tolist(),
            factors=(factors * scale).tolist(),
            limit=1.0,
        )

    def misfit(self, points: Floats) -> tuple[Floats, Floats]:
        """Over each point's known values: its mean squared Mahalanobis distance, and twice its log improbability."""
        scatter, known = np.array(self.scatter), ~np.isnan(points)
        gaps = np.where(known, (points - self.centre) / scatter, 0.0)
        factors = np.reshape(self.factors, (-1, len(scatter))) / scatter
        inner = np.eye(len(factors)) + np.einsum("sv,fv,gv->sfg", known, factors, factors)
        along = np.linalg.solve(inner, (gaps @ factors.T)[..., None])[..., 0]
        squared = ((gaps - known * (along @ factors)) ** 2).sum(axis=1) + (along**2).sum(axis=1)
        volume = np.linalg.slogdet(inner)[1] + 2 * known @ np.log(scatter)
        return squared / np.maximum(known.sum(axis=1), 1), squared + volume


class KnownRegimes(Schema):
    """Named regimes, as a file holds them. They label new spans."""

    format: int = FORMAT
    declared: Rules = Field(default_factory=list)
    variables: list[Name] = Field(min_length=1)
    regimes: list[Profile] = Field(min_length=1)

    @field_validator("format")
    @classmethod
    def _known(cls, number: int) -> int:
        if number != FORMAT:
            raise ValueError(f"this recon reads regimes of format {FORMAT}, not {number}. Upgrade it, or save anew.")
        return number

    @model_validator(mode="after")
    def _whole(self) -> Self:
        names = [regime.name for regime in self.regimes]
        if len({*names, UNLIKE}) <= len(names):
            raise ValueError(f"each regime needs a name of its own, but they are {listing(names)}. Rename one.")
        for regime in self.regimes:
            if {len(row) for row in (regime.centre, regime.scatter, *regime.factors)} != {len(self.variables)}:
                raise ValueError(f"'{regime.name}' lacks a number for each of `variables`. Save the regimes anew.")
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return validate(cls, files.load(Path(path)), f"{path}: regimes")

    def save(self, path: str | os.PathLike[str]) -> None:
        files.save(self.model_dump(mode="json"), Path(path))

    def _renamed(self, names: Mapping[str, str]) -> Self:
        own = [regime.name for regime in self.regimes]
        for name in names.keys() - own:
            raise InputError(f"names: there is no regime '{name}'.{did_you_mean(name, own)} They are {listing(own)}.")
        document = self.model_dump()
        for regime in document["regimes"]:
            regime["name"] = names.get(regime["name"], regime["name"])
        return validate(type(self), document, "names")

    def label(self, spans: Source, *, tags: pd.DataFrame | None = None) -> pd.DataFrame:
        """Each span's `regime`, the `nearest` one, and its `distance` from that, where 1 is the regime's edge.

        Beyond the edge it is "unlike any known regime". `reason` says why a span has no regime at all.
        """
        return self._label(SpanTable.of(spans, tags))

    def _label(self, table: SpanTable) -> pd.DataFrame:
        table.require("regimes", named_by(self.declared))
        if 2 * len(absent := [name for name in self.variables if name not in table.values]) > len(self.variables):
            table.require("regimes", absent)
        points = table.values.reindex(columns=self.variables).to_numpy()
        declared = np.array(declare(self.declared, table.values), object)
        distance, cost = np.array([regime.misfit(points) for regime in self.regimes]).transpose(1, 2, 0)
        distance = np.sqrt(distance / [regime.limit for regime in self.regimes])
        allowed = declared[:, None] == np.array([regime.declared for regime in self.regimes], object)
        inside = allowed & (distance <= 1)
        matched = inside.any(axis=1)
        best = np.where(matched[:, None], np.where(inside, cost, np.inf), np.where(allowed, distance, np.inf))
        at, names = best.argmin(axis=1), np.array([regime.name for regime in self.regimes], object)
        reason = why_unlabelled(table, declared, points)
        near, none = (reason == "") & allowed.any(axis=1), np.array(None)
        columns = {
            "regime": np.where(reason == "", np.where(matched, names[at], UNLIKE), none),
            "nearest": np.where(near, names[at], none),
            "distance": np.where(near, distance[np.arange(len(at)), at], np.nan),
            "reason": reason,
        }
        return pd.DataFrame(columns, table.values.index)


def why_unlabelled(table: SpanTable, declared: Any, points: Floats) -> Any:
    unread = 2 * np.isnan(points).sum(axis=1) > points.shape[1]
    reasons: Any = [table.unusable.to_numpy(object), "without a value that a rule needs", "with most values missing"]
    return np.select([~table.usable, pd.isna(declared), unread], reasons, "")
