"""The reconciled amounts that costs rest on, and how each sensor's error moves them."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Indices, PerSpan
from ..errors import InputError
from ..flowsheet import Flowsheet, compiled_of, plant_of
from ..model.expressions import names_in
from ..reconciliation.reconciler import Reconciler
from ..records import RecordNames, Records, VariableClass
from ..results.contents import contents_of
from ..results.many import Results
from ..solve.gauss_newton import gauss_newton, linearise
from ..solve.problem import SpanData
from ..solve.solution import solution_at
from .accounts import CostAccounts

_MOST_NUMBERS = 2_000_000  # in the right-hand sides of one solve


@dataclass
class Metered(PerSpan):
    amounts: Floats  # by entry; NaN if unobservable
    moves: Floats  # by independent source of error, then by entry: the effect of one sigma
    soft: Floats  # by source: 1 for a soft sensor


@np.errstate(all="ignore")
def meter(books: CostAccounts, flowsheet: Flowsheet, results: Results, spans: Indices) -> Metered:
    """For these spans. Sigmas alone would not do: reconciled values share their errors."""
    copy, kpis = books.metering(flowsheet)
    reconciler, names, records = (
        compiled_of(copy).reconciler,
        contents_of(results).names,
        contents_of(results).records[spans],
    )
    problem = reconciler.problem
    if names.sensors != reconciler.names.sensors or not set(names.variables) <= set(problem.names):
        raise InputError(f"costs: the results are not those of the flowsheet '{flowsheet.name}'. Give the same one.")
    columns = np.array([problem.kpis.index(kpi) if kpi else 0 for kpi in kpis])
    is_kpi = np.array([kpi is not None for kpi in kpis])
    factors, sensors = np.array([entry.factor for entry in books.entries]), len(names.sensors)
    amounts, moves = np.tile(factors, (len(records), 1)), np.zeros((len(records), sensors, len(kpis)))
    reported = np.array([problem.names.index(name) for name in names.variables], np.int64)
    named = {name for kpi in kpis if kpi for name in names_in(plant_of(copy).kpis[kpi])}
    priced = np.isin(names.variables, list(named))

    at_once = max(1, _MOST_NUMBERS // (max(sensors, 1) * sum(problem.pattern.shape)))
    for first in range(0, len(records) if is_kpi.any() else 0, at_once):
        part = slice(first, first + at_once)
        data = _as_settled(reconciler, copy, names, records[part])
        x, typical = reconciler.solver.initialiser.start(data)
        x[:, reported] = np.where(np.isnan(records.value[part]), x[:, reported], records.value[part])
        x = gauss_newton(problem, data, x.clip(data.lower, data.upper), typical).x
        solution = solution_at(problem, data, x, np.zeros(x.shape, bool), typical)
        if len(rest := np.flatnonzero(~(solution.solved & solution.optimal))):
            solution[rest] = reconciler.solver.solve(data[rest], "auto")

        linear = linearise(problem, data, problem.evaluate(solution.x), typical, outputs=True)
        nudges = np.zeros((len(data), sensors, linear.rows.shape[1]))
        nudges[:, np.arange(sensors), problem.sensors.start + np.arange(sensors)] = data.present
        steps = (problem.system.solve(linear, nudges)[0] * linear.column_scale[:, None])[..., problem.size + columns]
        for group, correlation in problem.correlated:
            steps[:, group] = np.linalg.cholesky(correlation).T @ steps[:, group]
        # Averaging over possible faults widens the reported sigmas beyond the linearisation's.
        wider = np.nan_to_num(records.sigma[part] / solution.sigma[:, reported], posinf=1.0)[:, priced]
        steps *= wider.max(axis=1, initial=1.0)[:, None, None] if contents_of(results).view.strategy == "bayes" else 1.0
        known = np.isfinite(solution.sigma[:, problem.size + columns]) & solution.solved[:, None]
        amounts[part] *= np.where(is_kpi, np.where(known, solution.kpis[:, columns], np.nan), 1.0)
        moves[part] = np.where((is_kpi & known)[:, None], steps * factors, 0.0)
    return Metered(amounts, moves, np.tile(reconciler.instruments.soft.astype(float), (len(records), 1)))


def _as_settled(reconciler: Reconciler, flowsheet: Flowsheet, names: RecordNames, records: Records) -> SpanData:
    """The spans with their faults granted, and with the reconciled values as readings, which then need no adjusting."""
    inputs, instruments = reconciler.prepare.inputs, reconciler.instruments
    spans = replace(inputs.blank(len(records)), start=records.start, end=records.end)
    spans.values[:, : inputs.instrument_count] = records.measured
    for at, stream in enumerate(plant_of(flowsheet).temporary):
        flow = names.variables.index(f"{stream}.flow")
        spans.open[:, at] = (records.variable_class[:, flow] != VariableClass.fixed) | (records.value[:, flow] != 0)
    data, used = reconciler.prepare(spans).data, records.in_use
    data.readings = np.where(used, records.reconciled * instruments.factor + instruments.offset, np.nan)
    data.sigma = np.where(used, records.reading_sigma * instruments.factor, 1.0)
    leak_rows = dict(zip(names.leaks, reconciler.faults.leak_rows, strict=True))
    for span, errors in enumerate(records.gross_errors):
        data.rows[span, [leak_rows[error.name] for error in errors if error.kind == "leak"]] = False
    return data
