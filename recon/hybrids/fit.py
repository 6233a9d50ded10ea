"""Fits a reconciled parameter against operating variables."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..errors import InputError, did_you_mean, listing
from ..flowsheet import Flowsheet, plant_of
from ..loading import GivenFlowsheet, load
from ..model.document import Names, Number
from ..results.text import counted
from ..schema import Schema, validate
from ..span_table import Source, SpanTable, left_out, names_of, varies
from .formula import Bounds, Ranges, basis_terms, linear_terms, summed, value_of
from .regression import SPANS_PER_TERM, best_subset, held_out, partial_least_squares
from .result import Fit, Hybrid

FEWEST_SPANS = 3 * SPANS_PER_TERM
_METHODS = {"pls": (linear_terms, partial_least_squares), "subset": (basis_terms, best_subset)}
_SAME = 0.999999  # a correlation


class HybridOptions(Schema):
    inputs: Names = Field(min_length=1, max_length=40)
    method: Literal["auto", "pls", "subset"] = Field("auto", description="`auto` keeps the one that predicts better.")
    bounds: tuple[Number | None, Number | None] | None = Field(None, description="Default: the variable's own.")

    def faults_in(self, target: str, flowsheet: Flowsheet) -> list[str]:
        known, place = names_of(flowsheet), f"hybrids.{target}"
        remedy = " A unit's setting exists once the flowsheet has it as `estimate`."
        problems = [
            f"{place}: the flowsheet has no variable '{name[:80]}'.{did_you_mean(name, known) or remedy}"
            for name in (target, *self.inputs)
            if name not in known
        ]
        if (quantity := plant_of(flowsheet).quantities.get(target)) and quantity.value is not None:
            problems.append(f"{place}: the flowsheet fixes it, so there is nothing to fit. Have it estimated.")
        return problems


def fit_hybrid(
    spans: Source,
    target: str,
    inputs: list[str] | str,
    *,
    method: str = "auto",
    bounds: tuple[float | None, float | None] | None = None,
    flowsheet: GivenFlowsheet | None = None,
) -> Hybrid:
    """Fits `target` against `inputs` over a study's Run, Results or a table's rows.

    Predictions keep within `bounds`. Those default to the flowsheet's; without one, a target whose
    values all lie from 0 to 1 is taken for a fraction.
    """
    place, table = f"hybrids.{target}", SpanTable.of(spans)
    options = validate(HybridOptions, {"inputs": inputs, "method": method, "bounds": bounds}, place)
    names = list(dict.fromkeys(options.inputs))
    table.require(place, [target, *names])
    if odd := [name for name in (target, *names) if "`" in name or not name]:
        raise InputError(f"{place}: an equation cannot hold the name '{odd[0]}'. Rename that column.")
    if target in names:
        raise InputError(f"{place}: it is among its own `inputs`. Remove it there.")
    reasons = table.unusable.to_numpy(object).copy()
    for name in (target, *names):
        reasons[(reasons == "") & table.values[name].isna().to_numpy()] = f"in which {name} is unknown"
    used, advice = reasons == "", left_out(pd.Series(reasons), f"The data for {target}")
    if used.sum() < FEWEST_SPANS:
        few = f"{place}: {counted(int(used.sum()), 'usable span')} cannot test a fit. Give {FEWEST_SPANS} or more."
        raise InputError(" ".join([few, *advice]))
    values, sigmas = (frame.loc[used, [target, *names]] for frame in (table.values, table.sigmas.fillna(0.0)))
    advice += _check_variation(place, target, values, sigmas)
    actual, sigma = values[target].to_numpy(), sigmas[target].to_numpy()
    limits = _bounds(place, options, target, actual, table.flowsheet if flowsheet is None else load(flowsheet))

    ranges = {name: (float(values[name].min()), float(values[name].max())) for name in names}
    with threadpool_limits(1):
        fits = [
            _fit(name, ranges, limits, values, actual, sigma) for name in _METHODS if options.method in (name, "auto")
        ]
    if (
        table.results is not None
        and target in (shares := table.results.soft_shares)
        and shares[target][used].median() > 0.5
    ):
        advice.append(f"{target} rests mostly on soft sensors, so its fit partly repeats those assumptions.")
    best = min(fits, key=lambda fit: fit.rmsecv)
    return Hybrid(
        target, table.uom.get(target) or None, (limits.lower, limits.upper), ranges, values, sigma, best, advice
    )


def _check_variation(place: str, target: str, values: pd.DataFrame, sigmas: pd.DataFrame) -> list[str]:
    constant = values.columns[np.ptp(values.to_numpy(), axis=0) <= 1e-9 * values.abs().max().to_numpy()]
    if target in constant:
        raise InputError(f"{place}: it is {values[target].iloc[0]:.6g} in every span. Have the flowsheet estimate it.")
    if len(constant):
        raise InputError(f"{place}: {listing(constant)} is constant, so it explains nothing. Remove it from `inputs`.")
    inputs, advice = values.drop(columns=target), []
    if quiet := list(inputs.columns[~varies(inputs.to_numpy(), sigmas[inputs.columns].median().to_numpy())]):
        advice.append(f"{listing(quiet)} changes by no more than its sigma, so its effect on {target} is doubtful.")
    for first, second in zip(*np.nonzero(np.triu(inputs.corr().abs().to_numpy() > _SAME, 1)), strict=True):
        advice.append(
            f"{listing(inputs.columns[[first, second]])} move as one. The fit of {target} holds only while they do."
        )
    return advice


def _bounds(place: str, options: HybridOptions, target: str, actual: Floats, flowsheet: Flowsheet | None) -> Bounds:
    if options.bounds is None:
        if flowsheet and (quantity := plant_of(flowsheet).quantities.get(target)):
            return Bounds(quantity.lower, quantity.upper)
        return Bounds(0.0, 1.0) if actual.min() >= 0 and actual.max() <= 1 else Bounds()
    lower, upper = options.bounds
    if (lower is not None and actual.min() < lower) or (upper is not None and actual.max() > upper):
        raise InputError(f"{place}.bounds: its values go from {actual.min():.6g} to {actual.max():.6g}. Widen them.")
    return Bounds(lower, upper)


def _fit(name: str, ranges: Ranges, bounds: Bounds, values: pd.DataFrame, actual: Floats, sigma: Floats) -> Fit:
    (terms_of, method), inputs = _METHODS[name], {key: values[key].to_numpy() for key in ranges}
    terms = terms_of(ranges)
    columns = np.column_stack([value_of(term, inputs) for term in terms])
    opened, doubt = bounds.opened(actual, sigma)
    # A span whose value is poorly known counts for less. None counts for much more: the model errs too.
    variances = doubt**2 + np.median(doubt) ** 2
    weights = variances.min() / variances if variances.min() > 0 else np.ones(len(actual))
    coefficients, size = method(columns, opened, weights)
    expression = bounds.closed(summed(terms, coefficients))
    unseen: Mapping[str, Any] = {"sum": held_out(method, columns, opened, weights)}
    return Fit.of(name, size, expression, actual, value_of(expression, inputs), value_of(bounds.closed("sum"), unseen))
