"""Sorts spans into regimes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from threadpoolctl import threadpool_limits

from ..arrays import Flags, Floats, Indices
from ..errors import InputError, listing
from ..model.document import Name, Names
from ..results.text import counted
from ..schema import Schema, validate
from ..span_table import Source, SpanTable, left_out, varies
from ..study_section import GivenStudy, section
from .clustering import discover, k_means, least_evidence, principal_axes
from .known import UNLIKE, KnownRegimes, Profile, Rules, declare, named_by, why_unlabelled
from .result import Regimes
from .separation import Sampling

FEWEST_SPANS = 6
_MOST_SEARCHED = 1000  # spans; the others join the nearest regime
_MOST_VARIABLES = 2000
_REPEATS, _ENOUGH_WITHOUT_REPEATS = 4, 30  # spans
_MOST_SET_POINTS = 10
_LEAST_SCATTER = 0.02  # of a variable's overall sd, for a regime in which it stands still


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
            return named_by(self.known.declared)
        return [*named_by(self.declared), *self.variables, *self.noise]


def find_regimes(
    spans: Source, study: GivenStudy = None, *, tags: pd.DataFrame | None = None, **options: Any
) -> Regimes:
    """The regimes in a study's Run, in Results or in a table's rows.

    `study` is a study file, its content or its `regimes` section, and keywords replace that section's keys.
    `tags` has a row for each span, with any further columns that the rules name.
    """
    own = section("regimes", study)
    if isinstance(study, str | os.PathLike) and isinstance(own.get("known"), str):
        own["known"] = Path(study).parent / own["known"]
    if isinstance((own := own | options).get("known"), str | os.PathLike):
        own["known"] = KnownRegimes.load(own["known"])
    asked, table = validate(RegimeOptions, own, "regimes"), SpanTable.of(spans, tags)
    table.require("regimes", asked.named)
    with threadpool_limits(1):  # the matrices are small, and threads would make k-means's sums differ
        return _recognised(table, asked, asked.known) if asked.known else _found(table, asked)


def _recognised(table: SpanTable, options: RegimeOptions, known: KnownRegimes) -> Regimes:
    if ignored := [key for key in ("variables", "count", "noise", "declared") if getattr(options, key)]:
        raise InputError(f"regimes: `known` regimes bring their own options. Remove {listing(ignored)}, or `known`.")
    known = known._renamed(options.names)
    labels = known._label(table)
    if labels["regime"].isna().all():
        raise InputError(" ".join(["regimes: no span can be labelled.", *left_out(labels["reason"], "They")]))
    advice = left_out(labels["reason"], "The regimes")
    if unlike := int((labels["regime"] == UNLIKE).sum()):
        advice.append(f"{unlike:,} of {counted(len(labels), 'span')} are {UNLIKE}. See what changed, or find new ones.")
    values = table.values.reindex(columns=known.variables)[labels["regime"].notna().to_numpy()]
    values = values.loc[:, values.notna().any()]
    noise = _noise(table, values, {})
    return Regimes(known, labels, table, noise.loc[varies(values.to_numpy(), np.asarray(noise))], advice)


def _found(table: SpanTable, options: RegimeOptions) -> Regimes:
    names = list(dict.fromkeys(options.variables or table.measured))
    if not 0 < len(names) <= _MOST_VARIABLES:
        raise InputError(f"regimes: there are {len(names):,} columns of numbers. Give 1 to {_MOST_VARIABLES:,}.")
    declared = np.array(declare(options.declared, table.values), object)
    values = table.values[names]
    sparse = list(values.columns[values[table.usable].isna().mean() > 0.5])
    if len(sparse) == len(names):
        raise InputError(f"regimes: {listing(sparse)} are unknown in most spans. Choose other `variables`.")
    values = values.drop(columns=sparse)
    reasons = pd.Series(why_unlabelled(table, declared, values.to_numpy()))
    used, advice = (reasons == "").to_numpy(), left_out(reasons, "The regimes")
    if used.sum() < FEWEST_SPANS:
        few = f"regimes: {counted(int(used.sum()), 'usable span')} cannot show any. Give {FEWEST_SPANS} or more."
        raise InputError(" ".join([few, *advice]))
    values = values.loc[:, values[used].notna().any()]
    noise = _noise(table, values[used], options.noise)
    points, sigma = values.to_numpy(), np.asarray(noise)
    changing = varies(points[used], sigma)
    advice += [f"The regimes ignore {listing(sparse)}, unknown in most spans."] * bool(sparse)
    if not changing.any():
        advice.append("No variable changes by more than its noise, so there are no regimes to discover.")
    elif still := [name for name in values.columns[~changing] if options.variables or table.results is None]:
        advice.append(f"The regimes ignore {listing(still)}: constant, or changing by no more than noise.")

    floor = np.sqrt(sigma**2 + (_LEAST_SCATTER * np.nanstd(points[used], axis=0)) ** 2)
    floor += 1e-9 * np.nanmax(np.abs(points[used]), axis=0) + 1e-50
    profiles, regime = list[Profile](), np.full(len(points), None, object)
    hours, fresh = np.asarray(table.hours), _fresh(points[:, changing], sigma[changing])
    for group in sorted(set(declared[used]), key=lambda group: (-hours[used & (declared == group)].sum(), group)):
        members = np.flatnonzero(used & (declared == group))
        own = points[members]
        own = np.where(np.isnan(own).all(axis=0), np.nanmedian(points[used], axis=0), own)
        novel = fresh[members] if table.timed else None
        labels, found = _within(group, own, hours[members], novel, sigma, floor, options.count, advice)
        regime[members] = [found[label].name for label in labels]
        profiles += found
    document = {"declared": options.declared, "variables": list(values.columns), "regimes": profiles}
    known = validate(KnownRegimes, document, "regimes")
    labels_by_span = known._label(table).assign(regime=regime, nearest=regime)
    if strays := int((labels_by_span["distance"] > 1).sum()):
        advice.append(
            f"The regimes include {counted(strays, 'span')} unlike the rest: see those with a `distance` over 1."
        )
    return Regimes(known, labels_by_span, table, noise.loc[changing], advice)._renamed(options.names)


def _within(
    group: str,
    points: Floats,
    hours: Floats,
    fresh: Flags | None,
    noise: Floats,
    floor: Floats,
    count: int | None,
    advice: list[str],
) -> tuple[Indices, list[Profile]]:
    """The regimes of one declared regime, numbered by their share of time."""
    where = f" in '{group}'" * bool(group)
    if fresh is None:  # the spans have no times, so their order must not matter
        sample = _without_copies(points, noise)
    else:
        sample = np.flatnonzero(fresh | (fresh.sum() < _ENOUGH_WITHOUT_REPEATS))
    sample = sample[np.sort(np.random.default_rng(0).permutation(len(sample))[:_MOST_SEARCHED])]
    changing, whole = varies(points, noise), _completed(points[sample], floor)
    searched = (whole - whole.mean(axis=0))[:, changing] / floor[changing]
    sampling = Sampling((noise / floor)[changing], timed=fresh is not None)
    labels = np.zeros(len(sample), np.int64)
    if count != 1 and changing.any() and len(sample) >= FEWEST_SPANS:
        labels = discover(searched, sampling, smallest=int(np.clip(len(sample) // 8, 3, 5)))
    elif group and count != 1 and len(sample) < FEWEST_SPANS:
        advice.append(f"'{group}' has {counted(len(sample), 'span')}, too few to look for regimes within it.")
    imposed = count is not None and labels.max() + 1 != count
    if count and imposed:
        if count > min(len(sample) // 2, len(np.unique(searched, axis=0)) if changing.any() else 1):
            raise InputError(f"regimes.count: too few spans{where} differ to make {count} regimes. Lower it.")
        standard = searched / searched.std(axis=0).clip(1e-12)
        labels = k_means(standard @ principal_axes(standard)[0], count, starts=10)
        if least_evidence(searched, sampling, labels) <= 0:
            advice.append(f"The {count} regimes{where} are not all distinct: some are slices of one operating range.")

    profiles = [Profile.of("new", group, whole[labels == label], floor) for label in range(labels.max() + 1)]
    nearest = np.argmin([profile.misfit(points)[1] for profile in profiles], axis=0)
    # A filled-in value may have put a span in the wrong place, so its known ones decide.
    settled = (labels >= 0) & (imposed | ~np.isnan(points[sample]).any(axis=1))
    nearest[sample[settled]] = labels[settled]
    order = sorted(set(nearest.tolist()), key=lambda label: (-hours[nearest == label].sum(), profiles[label].centre))
    for number, label in enumerate(order, 1):
        profiles[label].name = group if group and len(order) == 1 else f"{group}, regime {number}".removeprefix(", ")
    return np.array([order.index(label) for label in nearest]), [profiles[label] for label in order]


def _without_copies(points: Floats, noise: Floats) -> Indices:
    """In the order of their values. Where most points come several times, the copies are no further evidence."""
    order = np.lexsort(points.T[::-1])
    ordered = np.nan_to_num(points[order])
    first = np.flatnonzero(np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1)))
    copies = np.diff(first, append=len(order))
    # A few exact points are set points, and coarse digits repeat by chance.
    if len(first) <= _MOST_SET_POINTS or (np.ptp(ordered, axis=0) <= 4 * len(first) * noise).all():
        return order
    kept: Indices = order[(np.arange(len(order)) - first.repeat(copies)) % int(np.median(copies)) == 0]
    return kept


def _fresh(points: Floats, noise: Floats) -> Flags:
    """One in every few spans at one operating point, which is no regime just because gaps have cut it up."""
    same = ~(np.abs(np.diff(points, axis=0)) > 2 * noise).any(axis=1)
    at = np.arange(len(points))
    fresh: Flags = (at - np.maximum.accumulate(np.where(np.append(False, same), 0, at))) % _REPEATS == 0
    return fresh


def _noise(table: SpanTable, values: pd.DataFrame, given: Mapping[str, float]) -> "pd.Series[float]":
    """Each variable's sigma. Where only a few digits were kept, a flicker of the last one is noise too."""
    sigmas = table.sigmas.reindex(columns=values.columns)[table.usable].median().fillna(0.0).to_dict() | dict(given)
    return pd.Series({name: max(sigmas[name], _resolution(values[name].dropna().to_numpy())) for name in values})


def _resolution(values: Floats) -> float:
    levels = np.unique(values)
    rounding = 1e-9 * float(np.abs(levels).max())
    if not 1 < len(levels) <= len(values) / 2:
        return rounding
    gaps = np.diff(levels)
    step = gaps.min()
    is_last_digit = abs(np.log10(step) - np.round(np.log10(step))) < 1e-6 and step < 1.5
    is_grid = len(levels) >= 5 and np.isclose(gaps, step, rtol=0.01, atol=0).mean() >= 0.5
    return max(rounding, 0.5 * float(step) * bool(is_last_digit or is_grid))


def _completed(points: Floats, floor: Floats) -> Floats:
    """A missing value comes from the most similar span. A mean would put it between the regimes."""
    if not np.isnan(points).any():
        return points
    from sklearn.impute import KNNImputer

    centre = pd.DataFrame(points).mean().fillna(0.0).to_numpy()
    whole: Floats = KNNImputer(n_neighbors=2, keep_empty_features=True).fit_transform((points - centre) / floor)
    return centre + floor * whole
