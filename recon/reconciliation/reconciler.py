"""A compiled flowsheet that reconciles spans."""

from collections.abc import Iterable, Iterator

import numpy as np

from .. import collector
from ..arrays import Flags
from ..errors import InputError, did_you_mean
from ..gross_errors.detector import GrossErrorDetector
from ..gross_errors.faults import Faults
from ..model.builder import Extension, build
from ..model.plant import Plant
from ..records import Codes, RecordNames, Records, Status, VariableClass, objects
from ..significance import chi2_limit
from ..solve.compiler import compile_model
from ..solve.conflicts import explain_failure, linear_conflicts
from ..solve.initial_values.from_definitions import DefinitionInitialiser
from ..solve.problem import SpanData
from ..solve.sensitivity import reliance, variance_shares
from ..solve.solution import Solution
from ..solve.solver import Solver
from . import span_warnings
from .imbalance import imbalances, reported_rows
from .inputs import SpanArrays
from .preparation import PreparedSpans, SpanPreparer
from .request import Options
from .state_checks import StateChecks

_NEGLIGIBLE_SHARE = 1e-4


class Reconciler:
    @collector.paused()
    def __init__(self, plant: Plant, extensions: Iterable[Extension] = ()) -> None:
        model = build(plant, extensions)
        self.plant, self.instruments = plant, plant.instruments
        self.problem = compile_model(model, plant.instruments.correlation)
        self.solver = Solver(self.problem)
        if any(row.defines for row in self.problem.equations) or any(q.kind == "unit" for q, _ in model.variables):
            self.solver.initialiser = DefinitionInitialiser(self.problem, plant)
        self.states = StateChecks(plant, self.problem)
        self.prepare = SpanPreparer(plant, self.solver)
        self._balances = reported_rows(self.problem)
        self.faults = Faults.of(self.problem, plant.instruments)
        self._investigate = GrossErrorDetector(self.solver, self.faults, plant.instruments)
        self.names = RecordNames(
            flowsheet=plant.document.name,
            variables=self.problem.names,
            variable_uom=[quantity.uom or None for quantity, _ in model.variables],
            sensors=plant.instruments.tags,
            sensor_uom=[uom or None for uom in plant.instruments.uom],
            kpis=self.problem.kpis,
            balances=[self.problem.equations[row].label for row in self._balances],
            kpi_uom=plant.kpi_uom,
            soft=[tag for tag, soft in zip(self.instruments.tags, self.instruments.soft, strict=True) if soft],
            leaks=self.faults.names[self.faults.sensor_count :],
            flow_uom=plant.document.uom.flow,
        )
        with np.errstate(all="ignore"):
            if conflicts := linear_conflicts(self.solver, self.prepare.in_any_span()):
                raise InputError(*conflicts)

    @np.errstate(all="ignore")  # NaN stands for "unknown" throughout, and every result is checked for it
    def run(self, spans: SpanArrays, options: Options) -> Records:
        prepared = self.prepare(spans)
        original, warnings = prepared.data, prepared.warnings
        records = Records.failed(self.names, len(spans))
        records.id, records.start, records.end = spans.id, spans.start, spans.end
        records.measured, records.sensor_status = prepared.measured, prepared.status
        records.correction[:] = np.nan_to_num(prepared.correction)
        raw = imbalances(self.solver, self.faults.sealed(original), self._balances)
        records.imbalance, records.imbalance_sigma, records.inflow = raw

        found = self._investigate(original, options, records)
        final, solution = found.data, found.solution
        self.record_solution(records, prepared, final, solution, options.alpha, found.estimate)
        if self.names.soft:
            self._record_reliance(records, final, solution)
        if options.contributions:
            self._record_contributions(records, final, solution, options.contributions)
        for span in np.flatnonzero(~solution.solved).tolist():
            records.message[span] = explain_failure(self.solver, original[[span]])
        for span, sentence in self._remarks(records, prepared, final, solution):
            warnings[span].append(sentence)
        nodal, tags = records.imbalance_test, self.instruments.tags
        for span in np.flatnonzero(records.status == Status.inconsistent).tolist():
            misfit = span_warnings.on_misfit(
                self.problem, tags, solution[[span]], self._balances, nodal[span], options.alpha
            )
            warnings[span].insert(0, misfit)
        records.warnings = objects([(*sentences, *self.plant.warnings) for sentences in warnings])
        return records

    def _remarks(
        self, records: Records, prepared: PreparedSpans, final: SpanData, solution: Solution
    ) -> Iterator[tuple[int, str]]:
        yield from span_warnings.on_faults(records, self.names.soft)
        yield from span_warnings.on_closed_streams(self.problem, self.instruments.tags, records, prepared.closed)
        yield from span_warnings.on_bounds(self.solver, final, solution)
        yield from self.states(records)
        yield from span_warnings.on_collapse(self.problem, self.solver.collapsed(solution) & solution.solved[:, None])

    def classify(self, data: SpanData, solution: Solution, closed: Flags) -> Codes:
        """Each named variable's class."""
        problem, named = self.problem, len(self.problem.names)
        measured = self.solver.initialiser.any_sensor(data.present)[:, :named]
        redundant = self.solver.initialiser.any_sensor(solution.redundant[:, problem.sensors])[:, :named]
        sealed = data.free & ~self.faults.sealed(data).free
        fixed = (closed | sealed | (problem.lower == problem.upper))[:, :named]
        classes = np.select(
            [fixed, redundant, measured, np.isnan(solution.sigma[:, :named])],
            [
                VariableClass.fixed,
                VariableClass.redundant,
                VariableClass.nonredundant,
                VariableClass.unobservable,
            ],
            VariableClass.observable,
        )
        return classes.astype(np.int8)

    def record_solution(
        self,
        records: Records,
        prepared: PreparedSpans,
        final: SpanData,
        solution: Solution,
        alpha: float,
        estimate: Solution | None = None,
    ) -> None:
        """`estimate` gives the values and sigmas, if they are not the solution's."""
        estimate = solution if estimate is None else estimate
        problem, instruments, named = self.problem, self.instruments, len(self.problem.names)
        solved = solution.solved[:, None]
        sigma = np.where(solved & np.isfinite(solution.sigma), estimate.sigma, np.nan)
        known = np.isfinite(sigma)
        outputs = slice(problem.size, problem.size + len(problem.kpis))
        known[:, outputs] &= np.isfinite(estimate.kpis)
        sigma = np.where(known, sigma, np.nan)

        records.value, records.sigma = (
            np.where(known[:, :named], estimate.x[:, :named], np.nan),
            sigma[:, :named],
        )
        records.kpi, records.kpi_sigma = np.where(known[:, outputs], estimate.kpis, np.nan), sigma[:, outputs]
        records.variable_class = np.where(
            solved, self.classify(final, solution, prepared.closed), records.variable_class
        )
        if (duration := self.prepare.duration) is not None:
            untimed = ~final.rows[:, self.prepare.timed[0]]
            records.value[untimed, duration] = records.sigma[untimed, duration] = np.nan
            records.variable_class[untimed, duration] = VariableClass.unobservable
        predicted = np.where(
            known[:, problem.sensor_column] & np.isfinite(estimate.predicted), estimate.predicted, np.nan
        )
        records.reconciled = (predicted - instruments.offset) / instruments.factor
        records.reconciled_sigma[:] = sigma[:, problem.sensor_column] / instruments.factor
        records.test = np.where(solved & final.present, solution.tests[:, problem.sensors], records.test)
        records.by_ipopt = solution.by_ipopt
        records.objective = np.where(solution.solved, solution.objective, np.nan)
        records.redundancy = np.where(solution.solved, solution.redundancy, 0)
        records.chi2_limit = chi2_limit(records.redundancy, alpha)
        removed = records.gross_errors.astype(bool)
        records.status = np.select(
            [~solution.solved, self.solver.fails_global_test(solution, alpha), records.redundancy == 0, removed],
            [Status.failed, Status.inconsistent, Status.unchecked, Status.corrected],
            Status.consistent,
        ).astype(np.int8)

    def _record_reliance(self, records: Records, final: SpanData, solution: Solution) -> None:
        problem, solved = self.problem, np.flatnonzero(solution.solved)
        if not len(solved):
            return
        reported = np.r_[: len(problem.names), problem.size : problem.size + len(problem.kpis)]
        share, needed = reliance(self.solver, final[solved], solution[solved], self.instruments.soft)
        known = np.isfinite(np.hstack([records.sigma, records.kpi_sigma])[solved])
        records.soft_share[solved] = np.where(known, share[:, reported], np.nan)
        records.needs_soft[solved] = known & needed[:, reported]

    def _record_contributions(self, records: Records, final: SpanData, solution: Solution, names: list[str]) -> None:
        problem, tags = self.problem, self.instruments.tags
        column = {name: at for at, name in enumerate(problem.names)}
        column |= {name: problem.size + at for at, name in enumerate(problem.kpis)}
        if unknown := [name for name in names if name not in column]:
            raise InputError(
                *(f"options.contributions: '{n}' is no variable or KPI.{did_you_mean(n, column)}" for n in unknown)
            )
        columns = np.array([column[name] for name in names])
        shares = variance_shares(problem, final, solution.x, self.solver.initialiser.start(final).typical, columns)
        for span in np.flatnonzero(solution.solved).tolist():
            records.contributions[span] = {
                name: {tags[at]: float(own[at]) for at in np.argsort(-own).tolist() if abs(own[at]) > _NEGLIGIBLE_SHARE}
                for name, own in zip(names, shares[span], strict=True)
            }
