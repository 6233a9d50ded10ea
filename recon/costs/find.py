"""Applies a cost model to reconciled spans."""

from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Objects
from ..errors import InputError, listing
from ..loading import GivenFlowsheet, load
from ..regimes.result import Regimes
from ..results.many import Results
from ..results.text import counted
from ..schema import validate
from ..span_table import SpanSource, SpanTable, advice_on_left_out
from ..study_section import GivenStudy, read_section
from .accounts import CostAccounts
from .allocation import allocate
from .amounts import find_amounts
from .options import CostModel, CostModelKeywords
from .result import ALL, UNLABELLED, Costs
from .terms import AmountTerm


class _SpanLabels(NamedTuple):
    """Which regime each span is in."""

    labels: Objects  # (spans,): str
    order: list[str]  # the regimes, as the tables list them; empty if none were given


def find_costs(
    spans: SpanSource,
    study: GivenStudy = None,
    *,
    flowsheet: GivenFlowsheet | None = None,
    regimes: Regimes | Any = None,
    **options: Unpack[CostModelKeywords],
) -> Costs:
    """Find what each unit of product costs, by span, regime, work centre and item.

    The cost model comes from `study`, from the keywords, or from both. A keyword replaces the study's key of the same
    name. Spans that cannot be costed are left out, and the advice counts them.

    Parameters
    ----------
    spans : Run, Results or Result
        The reconciled spans.
    study : Study, dict, str or path, optional
        A study, its file, its content, or its `costs` section alone.
    flowsheet : Flowsheet, str or path, optional
        The plant that was reconciled. It is needed unless `spans` is a Run.
    regimes : Regimes or sequence, optional
        The regimes, or a label for each span, with None for a span in no regime. A Run brings its own.
    currency : str, default "$"
        The name of the unit of money.
    centres : dict, optional
        Each work centre's units. By default the whole plant is one centre, "plant".
    products : dict
        For each product, its `streams` or an `amount` per hour, and a `price` if there are to be margins. Costs are
        stated per unit of the first.
    items : dict, optional
        For each thing that is bought, its `price` and its amount. The amount is the sum of the flows of `streams`, the
        power or duty of the units under `energy`, and `amounts`, which has an expression per hour for each centre.
        `component` or `quantity` picks another rate of the streams, and `per` is the unit that is priced.
    utilities : dict, optional
        For each thing that one centre makes for others, the centre that it is `made_by`, and its amount as for an item.
    overheads : dict, optional
        For each fixed cost, its `cost` per hour, and the `driver` by which the centres share it: an item, a utility,
        "direct_cost" (the default), or an expression for each centre.
    what_if : dict, optional
        Scenarios by name, each with the `prices`, `change` and `hold` of `Costs.what_if`.

    Returns
    -------
    Costs
        The tables, with a sigma for every figure. Print it for a summary.

    Raises
    ------
    InputError
        If the cost model does not fit the flowsheet, an amount is unobservable in all spans, or no span can be costed.

    Examples
    --------
    A mill buys 100 t/h of grain at 50 $/t, and pays 400 $/h for labour. It makes 80 t/h of meal, and later only 60.

    >>> import recon
    >>> plant = recon.Flowsheet("mill", uom={"flow": "t/h"})
    >>> plant.process("mill", inlets="feed", outlets=["meal", "waste"])
    >>> for stream in ("feed", "meal", "waste"):
    ...     plant.sensor(stream, f"{stream}.flow", sigma=1)
    >>> readings = [{"feed": 100, "meal": 80, "waste": 20}, {"feed": 100, "meal": 60, "waste": 40}]
    >>> costs = recon.find_costs(
    ...     plant.reconcile(readings, workers=0),
    ...     flowsheet=plant,
    ...     regimes=["good", "poor"],
    ...     products={"meal": {"streams": "meal", "price": 150}},
    ...     items={"grain": {"streams": "feed", "price": 50}},
    ...     overheads={"labour": {"cost": 400}},
    ... )
    >>> costs.regimes["cost"].round(1).to_dict()
    {'good': 67.5, 'poor': 90.0, 'all': 77.1}
    >>> costs.what_if(prices={"grain": 62})["cost_change"].round(1).to_dict()
    {'good': 15.0, 'poor': 20.0, 'all': 17.1}
    """
    table = SpanTable.of(spans)
    flowsheet = table.flowsheet if flowsheet is None else load(flowsheet)
    if table.results is None or flowsheet is None:
        raise InputError("costs: give a study's Run, or Results and the `flowsheet` that they come from.")
    model = validate(CostModel, {**read_section("costs", study), **options}, "costs")
    accounts = CostAccounts.of(model, flowsheet)
    if regimes is None:
        regimes = getattr(spans, "regimes", None)
    span_labels = _label_spans(regimes, len(table.values))

    usable = np.flatnonzero(table.usable)
    if not len(usable):
        raise InputError(" ".join(["costs: there is no usable span.", *advice_on_left_out(table.unusable, "They")]))
    amounts = find_amounts(accounts.terms, flowsheet, table.results, usable)
    _require_observable(accounts.terms, amounts.values)

    reasons = table.unusable.to_numpy(object).copy()  # why each span is left out, or ""
    reasons[usable] = _reasons_not_to_cost(accounts, amounts.values)
    is_costed = reasons == ""
    left_out = advice_on_left_out(pd.Series(reasons), "The costs")
    if not is_costed.any():
        raise InputError(f"costs: no span can be costed. {left_out[0]} Check those amounts and drivers.")

    labels = span_labels.labels[is_costed]
    costed_regimes = set(labels)
    return Costs(
        _accounts=accounts,
        _amounts=amounts[is_costed[usable]],
        _table=table,
        _is_costed=is_costed,
        _labels=labels,
        _regime_names=[name for name in span_labels.order if name in costed_regimes],
        _flowsheet=flowsheet,
        _caveats=left_out + _advice_on_inputs(accounts, table.results, is_costed),
    )


def _label_spans(regimes: Any, span_count: int) -> _SpanLabels:
    """Read the argument `regimes` of `find_costs`. A `Regimes` keeps its order; labels are listed as they occur."""
    if regimes is None:
        return _SpanLabels(labels=np.full(span_count, ALL, object), order=[])
    if isinstance(regimes, Regimes):
        given_labels = regimes.labels
        given_order = list(regimes.regimes.index)
    else:
        given_labels = regimes
        given_order = []

    labels = np.array([UNLABELLED if pd.isna(label) else str(label) for label in given_labels], object)
    if len(labels) != span_count:
        mismatch = f"{counted(len(labels), 'label')} for {counted(span_count, 'span')}"
        raise InputError(f"regimes: {mismatch}. Give one for each.")
    if ALL in labels:
        raise InputError(f"regimes: the costs use the name '{ALL}' for all spans together. Rename that regime.")
    return _SpanLabels(labels=labels, order=list(dict.fromkeys([*given_order, *labels])))


def _require_observable(terms: list[AmountTerm], amounts: Floats) -> None:
    """Raise an InputError for the terms that are known in no span. `amounts` has the shape (spans, terms)."""
    problems = []
    for column in np.flatnonzero(np.isnan(amounts).all(axis=0)):
        term = terms[column]
        expression = (term.expression or "").replace("`", "")
        problems.append(
            f"{term.place}: {expression} is unobservable, so it has no cost. "
            "Add a sensor or a soft sensor; `recon check` suggests where."
        )
    if problems:
        raise InputError(*problems)


def _reasons_not_to_cost(accounts: CostAccounts, amounts: Floats) -> Objects:
    """Return for each row of `amounts`, of shape (spans, terms), why that span cannot be costed, or ""."""
    reasons = np.full(len(amounts), "", object)

    charges = allocate(accounts, np.nan_to_num(amounts)).charges
    is_unshared = np.asarray(np.isnan(charges).any(axis=1))  # (spans, chargeable accounts)
    for span in np.flatnonzero(is_unshared.any(axis=1)):
        first_account = accounts.chargeable[is_unshared[span].argmax()]
        reasons[span] = f"with nothing to share {first_account} by"

    # This reason replaces the other, since an unknown amount was taken as zero above.
    is_unknown = np.isnan(amounts)
    for span in np.flatnonzero(is_unknown.any(axis=1)):
        first_term = accounts.terms[is_unknown[span].argmax()]
        reasons[span] = f"with an unobservable amount of {first_term.account}"
    return reasons


def _advice_on_inputs(accounts: CostAccounts, results: Results, is_costed: Flags) -> list[str]:
    """Point out doubtful units of measure, spans without redundancy, and products without a price."""
    advice = list(dict.fromkeys(accounts.advice))
    statuses = results.spans["status"].to_numpy()[is_costed]
    unchecked_count = int((statuses == "unchecked").sum())
    if unchecked_count:
        advice.append(f"The costs of {counted(unchecked_count, 'span')} rest on readings that nothing checks.")
    unpriced = [name for name, product in accounts.model.products.items() if product.price is None]
    if unpriced:
        advice.append(f"There are no margins, since {listing(unpriced)} has no `price`.")
    return advice
