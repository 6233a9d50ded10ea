"""A compiled flowsheet that reconciles spans."""

from collections.abc import Iterable, Iterator

import numpy as np

from .. import collector
from ..analysis import hypotheses
from ..arrays import Flags
from ..diagnosis.faults import Faults
from ..diagnosis.sensitivity import variance_shares
from ..errors import InputError, did_you_mean
from ..model.builder import Extension, build
from ..model.plant import Plant
from ..results.records import (
    Catalogue,
    Codes,
    Records,
    Status,
    VariableClass,
    objects,
)
from ..solve.assessment import Assessment
from ..solve.compiler import compile_model
from ..solve.conflicts import explain_failure, linear_conflicts
from ..solve.problem import Conditions
from ..solve.solver import Solver
from . import remarks
from .conditions import Prepared, Preparer
from .findings import Investigator
from .imbalance import imbalances, reported_rows
from .request import Options
from .soft import reliance
from .spans import SpanArrays
from .starts import GuidedStarter
from .states import StateChecks

_NEGLIGIBLE_SHARE = 1e-4


class Reconciler:
    @collector.paused()
    def __init__(self, plant: Plant, extensions: Iterable[Extension] = ()) -> None:
        model = build(plant, extensions)
        self.plant, self.instruments = plant, plant.instruments
        self.problem = compile_model(model, plant.instruments.correlation)
        self.solver = Solver(self.problem)
        if any(row.defines for row in self.problem.equations) or any(q.kind == "unit" for q, _ in model.variables):
            self.solver.starter = GuidedStarter(self.problem, plant)
        self.states = StateChecks(plant, self.problem)
        self.prepare = Preparer(plant, self.solver)
        self._balances = reported_rows(self.problem)
        self.faults = Faults.of(self.problem, plant.instruments)
        self._investigate = Investigator(self.solver, self.faults, plant.instruments)
        self.catalogue = Catalogue(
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
        original, warnings = prepared.conditions, prepared.warnings
        records = Records.failed(self.catalogue, len(spans))
        records.id, records.start, records.end = spans.id, spans.start, spans.end
        records.measured, records.sensor_status = prepared.measured, prepared.status
        records.correction[:] = np.nan_to_num(prepared.correction)
        raw = imbalances(self.solver, self.faults.sealed(original), self._balances)
        records.imbalance, records.imbalance_sigma, records.inflow = raw

        found = self._investigate(original, options, records)
        final, solution = found.conditions, found.solution
        self.record_solution(records, prepared, final, solution, options.alpha, found.estimate)
        if self.catalogue.soft:
            self._record_reliance(records, final, solution)
        if options.contributions:
            self._record_contributions(records, final, solution, options.contributions)
        for span in np.flatnonzero(~solution.solved).tolist():
            records.message[span] = explain_failure(self.solver, original[[span]])
        for span, sentence in self._remarks(records, prepared, final, solution):
            warnings[span].append(sentence)
        nodal, tags = records.imbalance_test, self.instruments.tags
        for span in np.flatnonzero(records.status == Status.inconsistent).tolist():
            misfit = remarks.on_misfit(self.problem, tags, solution[[span]], self._balances, nodal[span], options.alpha)
            warnings[span].insert(0, misfit)
        records.warnings = objects([(*sentences, *self.plant.warnings) for sentences in warnings])
        return records

    def _remarks(
        self, records: Records, prepared: Prepared, final: Conditions, solution: Assessment
    ) -> Iterator[tuple[int, str]]:
        yield from remarks.on_faults(records, self.catalogue.soft)
        yield from remarks.on_closed_streams(self.problem, self.instruments.tags, records, prepared.closed)
        yield from remarks.on_bounds(self.solver, final, solution)
        yield from self.states(records)
        yield from remarks.on_collapse(self.problem, self.solver.collapsed(solution) & solution.solved[:, None])

    def classify(self, conditions: Conditions, solution: Assessment, closed: Flags) -> Codes:
        """Each named variable's class."""
        problem, named = self.problem, len(self.problem.names)
        measured = self.solver.starter.any_sensor(conditions.present)[:, :named]
        redundant = self.solver.starter.any_sensor(solution.redundant[:, problem.sensors])[:, :named]
        sealed = conditions.free & ~self.faults.sealed(conditions).free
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
        prepared: Prepared,
        final: Conditions,
        solution: Assessment,
        alpha: float,
        estimate: Assessment | None = None,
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
        records.chi2_limit = hypotheses.chi2_limit(records.redundancy, alpha)
        removed = records.gross_errors.astype(bool)
        records.status = np.select(
            [~solution.solved, self.solver.fails_globally(solution, alpha), records.redundancy == 0, removed],
            [Status.failed, Status.inconsistent, Status.unchecked, Status.corrected],
            Status.consistent,
        ).astype(np.int8)

    def _record_reliance(self, records: Records, final: Conditions, solution: Assessment) -> None:
        problem, solved = self.problem, np.flatnonzero(solution.solved)
        if not len(solved):
            return
        reported = np.r_[: len(problem.names), problem.size : problem.size + len(problem.kpis)]
        share, needed = reliance(self.solver, final[solved], solution[solved], self.instruments.soft)
        known = np.isfinite(np.hstack([records.sigma, records.kpi_sigma])[solved])
        records.soft_share[solved] = np.where(known, share[:, reported], np.nan)
        records.needs_soft[solved] = known & needed[:, reported]

    def _record_contributions(
        self, records: Records, final: Conditions, solution: Assessment, names: list[str]
    ) -> None:
        problem, tags = self.problem, self.instruments.tags
        column = {name: at for at, name in enumerate(problem.names)}
        column |= {name: problem.size + at for at, name in enumerate(problem.kpis)}
        if unknown := [name for name in names if name not in column]:
            raise InputError(
                *(f"options.contributions: '{n}' is no variable or KPI.{did_you_mean(n, column)}" for n in unknown)
            )
        columns = np.array([column[name] for name in names])
        shares = variance_shares(problem, final, solution.x, self.solver.starter(final)[1], columns)
        for span in np.flatnonzero(solution.solved).tolist():
            records.contributions[span] = {
                name: {tags[at]: float(own[at]) for at in np.argsort(-own).tolist() if abs(own[at]) > _NEGLIGIBLE_SHARE}
                for name, own in zip(names, shares[span], strict=True)
            }
