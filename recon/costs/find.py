"""Applies a cost model to reconciled spans."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import all_per_span
from ..errors import InputError, listing
from ..loading import GivenFlowsheet, load
from ..regimes.result import Regimes
from ..results.text import counted
from ..schema import validate
from ..span_table import Source, SpanTable, left_out
from ..study_section import GivenStudy, section
from .accounts import CostAccounts
from .allocation import allocate
from .metering import meter
from .options import CostModel
from .result import ALL, UNLABELLED, Costs


def find_costs(
    spans: Source,
    study: GivenStudy = None,
    *,
    flowsheet: GivenFlowsheet | None = None,
    regimes: Regimes | Any = None,
    **options: Any,
) -> Costs:
    """The costs of a study's Run, or of Results and their `flowsheet`.

    `study` is a study file, its content or its `costs` section, and keywords replace that section's keys.
    `regimes` are Regimes or a label for each span. A Run brings its own.
    """
    table = SpanTable.of(spans)
    flowsheet = table.flowsheet if flowsheet is None else load(flowsheet)
    if table.results is None or flowsheet is None:
        raise InputError("costs: give a study's Run, or Results and the `flowsheet` that they come from.")
    model = validate(CostModel, section("costs", study) | options, "costs")
    books, reasons = CostAccounts.of(model, flowsheet), table.unusable.to_numpy(object).copy()
    labels, order = _labels(getattr(spans, "regimes", None) if regimes is None else regimes, len(reasons))
    if not len(usable := np.flatnonzero(table.usable)):
        raise InputError(" ".join(["costs: there is no usable span.", *left_out(table.unusable, "They")]))

    metered = meter(books, flowsheet, table.results, usable)
    unknown = np.isnan(metered.amounts)
    if blind := [entry for entry, never in zip(books.entries, all_per_span(unknown.T), strict=True) if never]:
        raise InputError(
            *(
                f"{entry.place}: {(entry.expression or '').replace('`', '')} is unobservable, so it has no cost. "
                "Add a sensor or a soft sensor; `recon check` suggests where."
                for entry in blind
            )
        )
    unshared = np.isnan(allocate(books, np.nan_to_num(metered.amounts)).charges).any(axis=1)
    for lacking, names, reason in (
        (unshared, books.accounts, "with nothing to share {} by"),
        (unknown, [entry.account for entry in books.entries], "with an unobservable amount of {}"),
    ):
        for row in np.flatnonzero(lacking.any(axis=1)):
            reasons[usable[row]] = reason.format(names[lacking[row].argmax()])
    used = reasons == ""
    advice = left_out(pd.Series(reasons), "The costs") + list(dict.fromkeys(books.advice))
    if not used.any():
        raise InputError(f"costs: no span can be costed. {advice[0]} Check those amounts and drivers.")
    if unchecked := int((table.results.spans["status"].to_numpy()[used] == "unchecked").sum()):
        advice.append(f"The costs of {counted(unchecked, 'span')} rest on readings that nothing checks.")
    unpriced = [name for name, product in books.model.products.items() if product.price is None]
    advice += [f"There are no margins, since {listing(unpriced)} has no `price`."] * bool(unpriced)
    present = set(labels[used])
    order = [name for name in order if name in present]
    return Costs(books, metered[used[usable]], table, used, labels[used], order, flowsheet, advice)


def _labels(regimes: Any, count: int) -> tuple[Any, list[str]]:
    """Each span's regime, and their order."""
    if regimes is None:
        return np.full(count, ALL, object), []
    given = regimes.labels if isinstance(regimes, Regimes) else regimes
    labels = np.array([UNLABELLED if pd.isna(label) else str(label) for label in given], object)
    if len(labels) != count:
        raise InputError(f"regimes: {counted(len(labels), 'label')} for {counted(count, 'span')}. Give one for each.")
    if ALL in labels:
        raise InputError(f"regimes: the costs use the name '{ALL}' for all spans together. Rename that regime.")
    return labels, list(dict.fromkeys([*(regimes.regimes.index if isinstance(regimes, Regimes) else ()), *labels]))
