"""Chooses the spans that a hybrid model is fitted on, and checks that they can support a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import InputError, listing
from ..results.text import counted
from ..span_table import SpanTable, advice_on_left_out, varies
from .formula import InputRange, InputRanges
from .regression import SPANS_PER_TERM

_MIN_SPANS = 3 * SPANS_PER_TERM  # enough for three terms, and for a few spans in each fold of the cross-validation
_CONSTANT_RANGE = 1e-9  # a column whose range is within this share of its size varies only by rounding
_COLLINEAR_CORRELATION = 0.999999  # above it, one input is a linear function of another, and no fit can part them
_MOSTLY_SOFT_SHARE = 0.5  # above it, soft sensors say more of the target than the readings do


@dataclass(eq=False)
class TrainingData:
    """The usable spans in which the target and all inputs are known."""

    target: str
    ranges: InputRanges  # in the order of the inputs
    values: pd.DataFrame  # (spans, 1 + inputs): the target comes first
    target_sigmas: Floats  # (spans,): 0 where none is known
    advice: list[str]  # on the spans that were left out, and on what makes a fit doubtful

    @property
    def inputs(self) -> list[str]:
        """The inputs' names."""
        return list(self.ranges)

    @property
    def target_values(self) -> Floats:
        """The target in each span, of shape (spans,)."""
        return self.values[self.target].to_numpy()


def select_training_data(place: str, table: SpanTable, target: str, inputs: list[str]) -> TrainingData:
    """Take the spans and the columns of one fit from a table.

    Parameters
    ----------
    place : str
        What each error message starts with.
    table : SpanTable
        All spans, usable or not.
    target : str
        The column to fit.
    inputs : list of str
        The columns to fit it against, without repeats.

    Returns
    -------
    TrainingData
        The spans keep their order.

    Raises
    ------
    InputError
        If a name cannot be used, too few spans are usable, or a column is constant.
    """
    _check_names(place, table, target, inputs)
    columns = [target, *inputs]
    reasons = table.unusable.to_numpy(object).copy()  # (spans,): why each is left out, or ""
    for name in columns:
        is_unknown = table.values[name].isna().to_numpy()
        reasons[(reasons == "") & is_unknown] = f"in which {name} is unknown"
    used = reasons == ""
    advice = advice_on_left_out(pd.Series(reasons), f"The data for {target}")
    span_count = int(used.sum())
    if span_count < _MIN_SPANS:
        problem = f"{place}: {counted(span_count, 'usable span')} cannot test a fit. Give {_MIN_SPANS} or more."
        raise InputError(" ".join([problem, *advice]))

    values = table.values.loc[used, columns]
    sigmas = table.sigmas.fillna(0.0).loc[used, columns]
    _check_not_constant(place, target, values)
    advice += _advice_on_inputs(target, values.drop(columns=target), sigmas[inputs])
    if _rests_on_soft_sensors(table, target, used):
        advice.append(f"{target} rests mostly on soft sensors, so its fit partly repeats those assumptions.")
    return TrainingData(
        target=target,
        ranges={name: InputRange(float(values[name].min()), float(values[name].max())) for name in inputs},
        values=values,
        target_sigmas=sigmas[target].to_numpy(),
        advice=advice,
    )


def _check_names(place: str, table: SpanTable, target: str, inputs: list[str]) -> None:
    """Raise an InputError unless all are columns that a formula can name, and the target is no input."""
    table.require(place, [target, *inputs])
    for name in (target, *inputs):
        if "`" in name or not name:
            raise InputError(f"{place}: an equation cannot hold the name '{name}'. Rename that column.")
    if target in inputs:
        raise InputError(f"{place}: it is among its own `inputs`. Remove it there.")


def _check_not_constant(place: str, target: str, values: pd.DataFrame) -> None:
    """Raise an InputError if the target or an input is the same in every span."""
    widths = np.ptp(values.to_numpy(), axis=0)
    sizes = values.abs().max().to_numpy()
    constant = values.columns[widths <= _CONSTANT_RANGE * sizes]
    if target in constant:
        raise InputError(f"{place}: it is {values[target].iloc[0]:.6g} in every span. Have the flowsheet estimate it.")
    if len(constant):
        raise InputError(f"{place}: {listing(constant)} is constant, so it explains nothing. Remove it from `inputs`.")


def _advice_on_inputs(target: str, inputs: pd.DataFrame, sigmas: pd.DataFrame) -> list[str]:
    """Warn of inputs that vary only by noise, and of collinear pairs. Both tables are (spans, inputs)."""
    advice = []
    exceeds_noise = varies(inputs.to_numpy(), sigmas.median().to_numpy())
    only_noise = list(inputs.columns[~exceeds_noise])
    if only_noise:
        advice.append(
            f"{listing(only_noise)} changes by no more than its sigma, so its effect on {target} is doubtful."
        )
    is_collinear = inputs.corr().abs().to_numpy() > _COLLINEAR_CORRELATION  # (inputs, inputs)
    for pair in np.argwhere(np.triu(is_collinear, 1)):
        advice.append(f"{listing(inputs.columns[pair])} move as one. The fit of {target} holds only while they do.")
    return advice


def _rests_on_soft_sensors(table: SpanTable, target: str, used: Flags) -> bool:
    """Tell whether the target comes mostly from soft sensors in the typical one of the `used` spans."""
    if table.results is None:
        return False
    shares = table.results.soft_shares
    return target in shares and bool(shares[target][used].median() > _MOSTLY_SOFT_SHARE)
