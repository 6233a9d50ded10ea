"""Finds the readings on which each value of a span rests: their shares of its variance.

A study does not keep these shares, which would take variables times sensors numbers for every span. So the span that is
drawn is reconciled again, this time with `contributions`.
"""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..drawing.span import DrawnSpan
from ..drawing.svg import has_drawable_streams
from ..flowsheet import Flowsheet, plant_of
from ..gross_errors.strategy_names import AVERAGING_STRATEGIES
from .snapshots import StudySpan

# By variable and then by tag, the share of the variable's variance that comes from that reading.
VarianceShares = dict[str, dict[str, float]]

_VARIABLES_PER_SOLVE = 200  # the most `contributions` that one reconciliation takes
_MAX_VARIABLES = 600  # three solves; with more, a page would be slow to open
_MAX_READINGS = 4  # for one variable, so that its table stays short
_MIN_SHARE = 0.03  # a reading with less hardly matters: without its error the sigma would fall by 1.5%
# If a sigma differs from the study's by more than this share, the second solve has found another solution.
_SIGMA_TOLERANCE = 0.05


def find_variance_shares(flowsheet: Flowsheet, span: StudySpan, workers: int | Executor) -> VarianceShares:
    """Reconcile a span again, to find the readings that give most of each variable's variance.

    Parameters
    ----------
    flowsheet : Flowsheet
        The study's flowsheet.
    span : StudySpan
        The span, with the inputs and options that gave its result.
    workers : int or Executor
        As for `Flowsheet.reconcile`.

    Returns
    -------
    dict of dict
        By variable, the largest shares by tag, from 0 to 1. A variable is left out if its sigma comes out differently
        this time. All are left out if the flowsheet is not drawn.
    """
    if not has_drawable_streams(plant_of(flowsheet)):
        return {}
    inputs = span.inputs
    options: dict[str, Any] = span.options | {"compensate": False}

    # Finding the faults again would cost far more than leaving their sensors out. A leak cannot be left out so.
    removed = [fault.name for fault in span.result.gross_errors]
    if options["gross_errors"] not in AVERAGING_STRATEGIES and all(name in inputs["readings"] for name in removed):
        inputs = inputs | {"readings": inputs["readings"] | dict.fromkeys(removed)}
        options["gross_errors"] = "none"

    names = _variables_to_explain(span.result)
    shares_of_variable = {}
    for first in range(0, len(names), _VARIABLES_PER_SOLVE):
        options["contributions"] = names[first : first + _VARIABLES_PER_SOLVE]
        repeated = flowsheet.reconcile([inputs], workers=workers, **options)[0]
        sigmas = repeated.variables["sigma"]
        for column, shares in repeated.contributions.items():
            name = str(column)
            study_sigma = span.result.variables[name].sigma or 0.0
            if np.isclose(sigmas[name], study_sigma, rtol=_SIGMA_TOLERANCE):
                largest = shares[shares >= _MIN_SHARE].nlargest(_MAX_READINGS)
                shares_of_variable[name] = {str(tag): share for tag, share in largest.items()}
    return shares_of_variable


def _variables_to_explain(span: DrawnSpan) -> list[str]:
    """Return the variables that have a variance, the flows first, since the drawing shows those."""
    names = [name for name, variable in span.variables.items() if variable.sigma]
    names.sort(key=lambda name: not name.endswith(".flow"))
    return names[:_MAX_VARIABLES]
