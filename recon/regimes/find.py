"""Sorts spans into regimes."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd
from pydantic import Field
from threadpoolctl import threadpool_limits

from ..arrays import Flags, Floats, Objects
from ..errors import InputError, listing
from ..model.document import Name, Names
from ..results.text import counted
from ..schema import Schema, validate
from ..span_table import SpanSource, SpanTable, advice_on_left_out, varies
from ..study_section import GivenStudy, read_section
from .discovery import MIN_SPANS, SpanPoints, discover_regimes, find_new_points
from .known import UNKNOWN_REGIME, KnownRegimes, why_unlabelled
from .regime_model import RegimeModel
from .result import Regimes
from .rules import Rules, declared_regimes, names_in_rules

_MAX_VARIABLES = 2000  # the search's time grows with their number
_MIN_SCATTER_SHARE = 0.02  # of a variable's overall sd, for a regime in which it stands still
_ROUNDING = 1e-9  # of a variable's largest value
_MIN_SCATTER = 1e-50  # for a variable that is always zero; its square is still a normal number
_MOSTLY_MISSING = 0.5  # the share of spans beyond which a variable is dropped

# A tag's values lie on a grid if its smallest step is a power of ten up to 1, or if most steps are equal.
_POWER_OF_TEN_TOLERANCE = 1e-6  # in its logarithm
_LARGEST_DIGIT = 1.5  # so up to a step of 1; larger ones are set points
_MIN_GRID_LEVELS = 5
_SAME_STEP = 0.01  # relative
_GRID_SHARE = 0.5  # of the steps


class RegimeOptions(Schema):
    """A study's `regimes` section."""

    variables: Names = Field(default_factory=list, description="Default: all that are measured.")
    count: Annotated[int, Field(ge=1, le=30)] | None = Field(None, description="In each declared regime.")
    noise: dict[Name, Annotated[float, Field(ge=0, le=1e100)]] = Field(
        default_factory=dict, description="A variable's measurement sigma. Default: that of the reconciliation."
    )
    declared: Rules = Field(default_factory=list, description="Rules by name, or a list of such sets to cross.")
    names: dict[Name, Name] = Field(default_factory=dict, description="Your own, for the names that they are given.")
    known: KnownRegimes | None = Field(None, description="Saved regimes, to label with instead of finding new ones.")

    @property
    def named(self) -> list[str]:
        """The variables and tags that the options refer to."""
        if self.known:
            return names_in_rules(self.known.declared)
        return [*names_in_rules(self.declared), *self.variables, *self.noise]


class RegimeOptionsKeywords(TypedDict, total=False):
    """The keys of `RegimeOptions`, as keyword arguments."""

    variables: str | Sequence[str]
    count: int | None
    noise: Mapping[str, float]
    declared: Mapping[str, str] | Sequence[Mapping[str, str]]
    names: Mapping[str, str]
    known: KnownRegimes | Mapping[str, Any] | str | os.PathLike[str] | None


class _SearchInput(NamedTuple):
    """What of some spans can be searched for regimes."""

    values: pd.DataFrame  # all the spans, with the variables that are mostly known
    declared: Objects  # (spans,): each one's declared regime
    used: Flags  # (spans,): those that can be labelled
    advice: list[str]  # on what was left out


def find_regimes(
    spans: SpanSource,
    study: GivenStudy = None,
    *,
    tags: pd.DataFrame | None = None,
    **options: Unpack[RegimeOptionsKeywords],
) -> Regimes:
    """Sort spans into operating regimes: those that rules declare, and the distinct groups within each.

    A plant that moves through one continuous range has one regime.

    Parameters
    ----------
    spans : Run, Results or DataFrame
        The spans. A table has a row for each.
    study : Study, dict, str or path, optional
        A study, its file, or its `regimes` section. The keywords below replace that section's keys.
    tags : DataFrame, optional
        Further columns that the rules name, with a row for each span.
    variables : list of str, optional
        What regimes are discovered in. By default it is all that are measured, except for tanks' levels and streams
        that are sometimes closed.
    count : int, optional
        How many regimes to make in each declared one. By default there are as many as are distinct.
    noise : dict of float, optional
        A sigma by variable. By default it is that of the reconciliation.
    declared : dict of str, or list of those, optional
        Rules by name, such as `{"light": "GRADE < 47"}`. The first that holds wins, else "other". A list of such
        sets crosses them.
    names : dict of str, optional
        Your own names, by the ones that the regimes are given, such as "regime 1".
    known : KnownRegimes, str or path, optional
        Saved regimes, to label the spans with instead of finding new ones.

    Returns
    -------
    Regimes
        Each span's regime, and what sets the regimes apart.

    Raises
    ------
    InputError
        If an option is wrong, or there are fewer than six usable spans.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import recon
    >>> feed = np.repeat([100.0, 70.0], [20, 10]) + np.random.default_rng(0).normal(0, 1, 30)
    >>> regimes = recon.find_regimes(pd.DataFrame({"feed": feed}), names={"regime 2": "turndown"})
    >>> regimes.regimes["spans"].to_dict()
    {'regime 1': 20, 'turndown': 10}
    """
    checked_options = _read_options(study, options)
    table = SpanTable.of(spans, tags)
    table.require("regimes", checked_options.named)
    with threadpool_limits(1):  # the matrices are small, and threads would make k-means's sums differ
        if checked_options.known:
            return _label_with_known(table, checked_options, checked_options.known)
        return _discover(table, checked_options)


def _read_options(study: GivenStudy, keywords: Mapping[str, Any]) -> RegimeOptions:
    """Merge a study's section with the keywords, and read the file of known regimes that either may name."""
    options = read_section("regimes", study)
    if isinstance(study, str | os.PathLike) and isinstance(options.get("known"), str):
        options["known"] = Path(study).parent / options["known"]
    options |= keywords
    if isinstance(options.get("known"), str | os.PathLike):
        options["known"] = KnownRegimes.load(options["known"])
    return validate(RegimeOptions, options, "regimes")


def _label_with_known(table: SpanTable, options: RegimeOptions, known: KnownRegimes) -> Regimes:
    conflicting = [key for key in ("variables", "count", "noise", "declared") if getattr(options, key)]
    if conflicting:
        raise InputError(
            f"regimes: `known` regimes bring their own options. Remove {listing(conflicting)}, or `known`."
        )
    known = known._renamed(options.names)
    labels = known._label(table)
    is_labelled = labels["regime"].notna().to_numpy()
    if not is_labelled.any():
        raise InputError(" ".join(["regimes: no span can be labelled.", *advice_on_left_out(labels["reason"], "They")]))

    advice = advice_on_left_out(labels["reason"], "The regimes")
    unknown_count = int((labels["regime"] == UNKNOWN_REGIME).sum())
    if unknown_count:
        spans = counted(len(labels), "span")
        advice.append(f"{unknown_count:,} of {spans} are {UNKNOWN_REGIME}. See what changed, or find new ones.")
    values = table.values.reindex(columns=known.variables)[is_labelled]
    values = values.loc[:, values.notna().any()]
    noise = _noise_by_variable(table, values, given={})
    changing = varies(values.to_numpy(), np.asarray(noise))
    return Regimes(known=known, _labels=labels, _table=table, _noise=noise.loc[changing], advice=advice)


def _discover(table: SpanTable, options: RegimeOptions) -> Regimes:
    values, declared, used, advice = _select_input(table, options)
    noise_by_variable = _noise_by_variable(table, values[used], options.noise)
    noise = np.asarray(noise_by_variable)
    points = values.to_numpy()
    changing = varies(points[used], noise)
    variables_are_chosen = bool(options.variables) or table.results is None
    if not changing.any():
        advice.append("No variable changes by more than its noise, so there are no regimes to discover.")
    elif variables_are_chosen and not changing.all():
        constant = listing(values.columns[~changing])
        advice.append(f"The regimes ignore {constant}: constant, or changing by no more than noise.")

    least_scatter = _least_scatter(points[used], noise)
    hours = np.asarray(table.hours)
    is_new = find_new_points(points[:, changing], noise[changing])
    members_by_declared = {name: np.flatnonzero(used & (declared == name)) for name in set(declared[used])}
    regimes: list[RegimeModel] = []
    regime_of_span = np.full(len(points), None, object)
    for name in sorted(members_by_declared, key=lambda name: (-hours[members_by_declared[name]].sum(), name)):
        members = members_by_declared[name]
        never_known = np.isnan(points[members]).all(axis=0)
        spans = SpanPoints(
            declared=name,
            points=np.where(never_known, np.nanmedian(points[used], axis=0), points[members]),
            hours=hours[members],
            is_new=is_new[members] if table.timed else None,
        )
        discovered = discover_regimes(spans, noise, least_scatter, options.count)
        regime_of_span[members] = [discovered.regimes[label].name for label in discovered.labels]
        regimes += discovered.regimes
        advice += discovered.advice

    document = {"declared": options.declared, "variables": list(values.columns), "regimes": regimes}
    known = validate(KnownRegimes, document, "regimes")
    labels = known._label(table).assign(regime=regime_of_span, nearest=regime_of_span)
    outlier_count = int((labels["distance"] > 1).sum())
    if outlier_count:
        outliers = counted(outlier_count, "span")
        advice.append(f"The regimes include {outliers} unlike the rest: see those with a `distance` over 1.")
    result = Regimes(known=known, _labels=labels, _table=table, _noise=noise_by_variable.loc[changing], advice=advice)
    return result._renamed(options.names)


def _select_input(table: SpanTable, options: RegimeOptions) -> _SearchInput:
    """Drop the variables that most spans lack, and find the spans that have enough of the rest."""
    names = list(dict.fromkeys(options.variables or table.measured))
    if not 0 < len(names) <= _MAX_VARIABLES:
        raise InputError(f"regimes: there are {len(names):,} columns of numbers. Give 1 to {_MAX_VARIABLES:,}.")
    declared = declared_regimes(options.declared, table.values)
    values = table.values[names]
    mostly_missing = list(values.columns[values[table.usable].isna().mean() > _MOSTLY_MISSING])
    if len(mostly_missing) == len(names):
        raise InputError(f"regimes: {listing(mostly_missing)} are unknown in most spans. Choose other `variables`.")
    values = values.drop(columns=mostly_missing)

    reasons = pd.Series(why_unlabelled(table, declared, values.to_numpy()))
    used = (reasons == "").to_numpy()
    advice = advice_on_left_out(reasons, "The regimes")
    if used.sum() < MIN_SPANS:
        usable = counted(int(used.sum()), "usable span")
        raise InputError(" ".join([f"regimes: {usable} cannot show any. Give {MIN_SPANS} or more.", *advice]))
    if mostly_missing:
        advice.append(f"The regimes ignore {listing(mostly_missing)}, unknown in most spans.")
    return _SearchInput(values.loc[:, values[used].notna().any()], declared, used, advice)


def _least_scatter(points: Floats, noise: Floats) -> Floats:
    """Return what each variable is taken to scatter by at least, even in a regime where it stands still."""
    scatter: Floats = np.sqrt(noise**2 + (_MIN_SCATTER_SHARE * np.nanstd(points, axis=0)) ** 2)
    scatter += _ROUNDING * np.nanmax(np.abs(points), axis=0) + _MIN_SCATTER
    return scatter


def _noise_by_variable(table: SpanTable, values: pd.DataFrame, given: Mapping[str, float]) -> "pd.Series[float]":
    """Return each variable's sigma. Where only a few digits were kept, a flicker of the last one is noise too."""
    reconciled_sigmas = table.sigmas.reindex(columns=values.columns)[table.usable].median().fillna(0.0)
    sigmas = reconciled_sigmas.to_dict() | dict(given)
    noise = {name: max(sigmas[name], _rounding_error(values[name].dropna().to_numpy())) for name in values}
    return pd.Series(noise)


def _rounding_error(values: Floats) -> float:
    """Return half the step of the grid that values lie on, or else the rounding of floating point."""
    levels = np.unique(values)
    floating_point = _ROUNDING * float(np.abs(levels).max())
    values_repeat = 1 < len(levels) <= len(values) / 2
    if not values_repeat:
        return floating_point
    steps = np.diff(levels)
    step = steps.min()
    exponent = np.log10(step)
    is_last_digit = abs(exponent - np.round(exponent)) < _POWER_OF_TEN_TOLERANCE and step < _LARGEST_DIGIT
    equal_share = np.isclose(steps, step, rtol=_SAME_STEP, atol=0).mean()
    is_grid = len(levels) >= _MIN_GRID_LEVELS and equal_share >= _GRID_SHARE
    if is_last_digit or is_grid:
        return max(floating_point, float(step) / 2)
    return floating_point
