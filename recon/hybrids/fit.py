"""Fits a reconciled parameter against operating variables.

`fit_hybrid` selects the training data and finds the target's bounds. Then, for each method that is asked for, it

1. writes the candidate terms, and evaluates them in each span;
2. transforms the target to a scale without bounds;
3. weights span i by 1 / (sᵢ² + median(s)²), where s holds the sigmas on that scale;
4. fits a sum of terms, and writes it as a formula of the target;
5. repeats the fit in a cross-validation, and scores both on the target's own scale.

It keeps the fit with the lowest root mean square error of cross-validation (RMSECV).
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..errors import MAX_QUOTED_NAME, InputError, did_you_mean
from ..flowsheet import Flowsheet, plant_of
from ..loading import GivenFlowsheet, load
from ..model.document import Names, Number
from ..schema import Schema, validate
from ..span_table import SpanSource, SpanTable, names_with_uom
from .formula import InputRanges, basis_terms, evaluate_formula, linear_combination, linear_terms
from .regression import RegressionMethod, best_subset, cross_validate, partial_least_squares
from .result import Hybrid, ScoredFit
from .training_data import TrainingData, select_training_data
from .transform import TargetTransform

_MAX_INPUTS = 40  # this bounds the work that one request can ask for


class _FitMethod(NamedTuple):
    """One value of the option `method`."""

    candidate_terms: Callable[[InputRanges], list[str]]
    regress: RegressionMethod


# If two predict equally well, the first is kept.
_METHODS = {
    "pls": _FitMethod(linear_terms, partial_least_squares),
    "subset": _FitMethod(basis_terms, best_subset),
}


class HybridOptions(Schema):
    """How one target is fitted against operating variables."""

    inputs: Names = Field(min_length=1, max_length=_MAX_INPUTS)
    method: Literal["auto", "pls", "subset"] = Field("auto", description="`auto` keeps the one that predicts better.")
    bounds: tuple[Number | None, Number | None] | None = Field(None, description="Default: the variable's own.")

    def find_problems(self, target: str, flowsheet: Flowsheet) -> list[str]:
        """Check the fit against a flowsheet, before there are any data.

        Parameters
        ----------
        target : str
            The variable or KPI to fit.
        flowsheet : Flowsheet
            The study's flowsheet.

        Returns
        -------
        list of str
            A message for each name that the flowsheet lacks, and one if it fixes the target.
        """
        place = f"hybrids.{target}"
        known = names_with_uom(flowsheet)
        problems = []
        for name in (target, *self.inputs):
            if name in known:
                continue
            remedy = did_you_mean(name, known) or " A unit's setting exists once the flowsheet has it as `estimate`."
            problems.append(f"{place}: the flowsheet has no variable '{name[:MAX_QUOTED_NAME]}'.{remedy}")
        quantity = plant_of(flowsheet).quantities.get(target)
        if quantity and quantity.value is not None:
            problems.append(f"{place}: the flowsheet fixes it, so there is nothing to fit. Have it estimated.")
        return problems


def fit_hybrid(
    spans: SpanSource,
    target: str,
    inputs: list[str] | str,
    *,
    method: str = "auto",
    bounds: tuple[float | None, float | None] | None = None,
    flowsheet: GivenFlowsheet | None = None,
) -> Hybrid:
    """Fit a parameter of the plant as a formula of how the plant is run.

    Spans that are inconsistent or failed are left out, and so are those in which the target or an input is unknown.
    At least 15 must remain. A span in which the target has a larger sigma counts for less.

    Parameters
    ----------
    spans : Run, Results or DataFrame
        The reconciled spans, in the order of time. A table has a row for each.
    target : str
        The variable, KPI or column to fit, such as "screen.reject_ratio".
    inputs : list of str or str
        The operating variables to fit it against, at most 40.
    method : {"auto", "pls", "subset"}, default "auto"
        "pls" is linear in all inputs, by partial least squares. "subset" takes the best few of the inputs and their
        squares, products, logarithms and inverses. "auto" keeps the one that predicts better.
    bounds : tuple of (float or None, float or None), optional
        The lower and the upper bound that no prediction leaves, with None for an open end. The default is the
        variable's own bounds in the flowsheet. Without those, a target whose values all lie from 0 to 1 is taken for a
        fraction, and any other has no bounds.
    flowsheet : Flowsheet, str or path, optional
        Where the default bounds come from: a flowsheet, its file or a built-in name. A `Run` brings its own.

    Returns
    -------
    Hybrid
        The formula, with how well it predicts. `Hybrid.into` puts it into a flowsheet.

    Raises
    ------
    InputError
        If a name or an option is wrong, too few spans are usable, the target or an input is constant, or the target
        has values outside `bounds`.

    Examples
    --------
    The pressure drop of a simulated pipe rises with the square of its flow.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import recon
    >>> random = np.random.default_rng(0)
    >>> flow = random.uniform(80, 110, 40)
    >>> drop = 0.002 * flow**2 + random.normal(0, 0.02, 40)
    >>> fit = recon.fit_hybrid(pd.DataFrame({"flow": flow, "drop": drop}), "drop", ["flow"])
    >>> fit.method, round(fit.q2, 2)
    ('subset', 1.0)
    >>> predicted = fit.predict(pd.DataFrame({"flow": [100, 120]}))
    >>> predicted["value"].round(1).tolist()
    [20.0, 28.8]
    >>> predicted["warning"].tolist()
    ['', 'flow outside the fitted range']
    """
    place = f"hybrids.{target}"
    table = SpanTable.of(spans)
    options = validate(HybridOptions, {"inputs": inputs, "method": method, "bounds": bounds}, place)
    training = select_training_data(place, table, target, list(dict.fromkeys(options.inputs)))

    bounds_source = table.flowsheet if flowsheet is None else load(flowsheet)
    if options.bounds is None:
        transform = _default_transform(training, bounds_source)
    else:
        transform = TargetTransform(*options.bounds)
        _check_within_bounds(place, training.target_values, transform)

    methods = list(_METHODS) if options.method == "auto" else [options.method]
    with threadpool_limits(1):  # the matrices are too small to gain from threads
        fits = [_fit_and_score(name, training, transform) for name in methods]
    return Hybrid(
        target=target,
        uom=table.uom.get(target) or None,
        bounds=(transform.lower, transform.upper),
        _training=training,
        _fit=min(fits, key=lambda fit: fit.rmsecv),
    )


def _default_transform(training: TrainingData, flowsheet: Flowsheet | None) -> TargetTransform:
    """Take the bounds from the flowsheet if the target is its variable, and otherwise guess them from the values."""
    quantity = plant_of(flowsheet).quantities.get(training.target) if flowsheet else None
    if quantity:
        return TargetTransform(quantity.lower, quantity.upper)
    values = training.target_values
    looks_like_fraction = values.min() >= 0 and values.max() <= 1
    if looks_like_fraction:
        return TargetTransform(lower=0.0, upper=1.0)
    return TargetTransform()


def _check_within_bounds(place: str, values: Floats, transform: TargetTransform) -> None:
    """Raise an InputError if the target has a value outside the bounds that the user gave."""
    too_low = transform.lower is not None and values.min() < transform.lower
    too_high = transform.upper is not None and values.max() > transform.upper
    if too_low or too_high:
        raise InputError(f"{place}.bounds: its values go from {values.min():.6g} to {values.max():.6g}. Widen them.")


def _fit_and_score(method_name: str, training: TrainingData, transform: TargetTransform) -> ScoredFit:
    """Take the five steps that open this module, for one method."""
    method = _METHODS[method_name]
    inputs = {name: training.values[name].to_numpy() for name in training.inputs}
    terms = method.candidate_terms(training.ranges)
    columns = np.column_stack([evaluate_formula(term, inputs) for term in terms])  # (spans, terms)

    actual = training.target_values
    transformed = transform.apply(actual, training.target_sigmas)
    weights = _span_weights(transformed.sigmas)

    regression = method.regress(columns, transformed.values, weights)
    expression = transform.inverse_formula(linear_combination(terms, regression.coefficients))
    fitted = evaluate_formula(expression, inputs)

    transformed_held_out = cross_validate(method.regress, columns, transformed.values, weights)
    held_out = evaluate_formula(transform.inverse_formula("z"), {"z": transformed_held_out})

    variance = float(actual.var())
    fitted_mean_square = float(np.mean((actual - fitted) ** 2))
    held_out_mean_square = float(np.mean((actual - held_out) ** 2))
    return ScoredFit(
        method=method_name,
        size=regression.size,
        expression=expression,
        r2=1 - fitted_mean_square / variance,
        q2=1 - held_out_mean_square / variance,
        rmsecv=held_out_mean_square**0.5,
        fitted=fitted,
        held_out=held_out,
    )


def _span_weights(sigmas: Floats) -> Floats:
    """Return each span's weight, of which the largest is 1. They are equal if most spans have no sigma."""
    # A span whose value is poorly known counts for less. None counts for much more, since the model errs too: the
    # median sigma stands for that error.
    variances = sigmas**2 + np.median(sigmas) ** 2
    if variances.min() > 0:
        weights: Floats = variances.min() / variances
        return weights
    return np.ones(len(sigmas))
