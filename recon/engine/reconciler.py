"""A compiled flowsheet that reconciles spans."""

from collections.abc import Iterable

import numpy as np

from ..analysis import hypotheses
from ..arrays import Flags
from ..errors import InputError
from ..model.builder import Extension, build
from ..model.plant import Plant
from ..results.records import (
    Catalogue,
    Codes,
    GrossError,
    Records,
    SensorStatus,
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
from .imbalance import imbalances, reported_rows
from .serial import Accusation, Elimination, Verdict
from .soft import reliance
from .spans import Options, Spans
from .starts import GuidedStarter
from .states import StateChecks


class Reconciler:
    def __init__(self, plant: Plant, extensions: Iterable[Extension] = ()) -> None:
        model = build(plant, extensions)
        self.instruments = plant.instruments
        self.problem = compile_model(model, plant.instruments.correlation)
        self.solver = Solver(self.problem)
        if any(row.defines for row in self.problem.equations) or any(q.kind == "unit" for q, _ in model.variables):
            self.solver.starter = GuidedStarter(self.problem, plant)
        self.states = StateChecks(plant, self.problem)
        self.prepare = Preparer(plant, self.solver)
        self._balances = reported_rows(self.problem)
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
        )
        with np.errstate(all="ignore"):
            if conflicts := linear_conflicts(self.solver, self.prepare.in_any_span()):
                raise InputError(*conflicts)

    @np.errstate(all="ignore")  # NaN stands for "unknown" throughout, and every result is checked for it
    def run(self, spans: Spans, options: Options) -> Records:
        prepared = self.prepare(spans)
        original, warnings = prepared.conditions, prepared.warnings
        solution = self.solver.settle(original, options.solver, options.alpha)
        records = Records.failed(self.catalogue, len(spans))
        records.id, records.start, records.end = spans.id, spans.start, spans.end
        records.measured, records.sensor_status = prepared.measured, prepared.status
        records.imbalance, records.imbalance_sigma, records.inflow = imbalances(self.solver, original, self._balances)

        final = original.without(False)
        suspicious = solution.solved & self.solver.has_outlier(solution, options.alpha)
        for span in np.flatnonzero(suspicious & (options.gross_errors != "none")).tolist():
            elimination = Elimination(self.solver, original[[span]], options.solver, options.alpha)
            verdict = elimination.run(solution[[span]])
            solution[[span]], final.readings[span] = verdict.solution, verdict.conditions.readings[0]
            self._record_verdict(records, span, elimination, verdict, original[[span]])
            warnings[span] += remarks.on_verdict(
                records.gross_errors[span], records.undecided[span], self.catalogue.soft
            )
            warnings[span] += remarks.on_closed_streams(
                self.problem, records.gross_errors[span], verdict, prepared.closed[span]
            )

        self.record_solution(records, prepared, final, solution, options.alpha)
        if self.catalogue.soft:
            self._record_reliance(records, final, solution)
        for span in np.flatnonzero(~solution.solved).tolist():
            records.message[span] = explain_failure(self.solver, original[[span]])
        for span in np.flatnonzero(records.status == Status.inconsistent).tolist():
            raw_tests = np.abs(records.imbalance[span]) / records.imbalance_sigma[span]
            warnings[span].insert(
                0,
                remarks.on_misfit(
                    self.problem,
                    self.instruments.tags,
                    solution[[span]],
                    self._balances,
                    raw_tests,
                    options.alpha,
                ),
            )
        for span, sentence in remarks.on_bounds(self.problem, final, solution):
            warnings[span].append(sentence)
        for span, sentence in self.states(records):
            warnings[span].append(sentence)
        collapsed = self.solver.collapsed(solution) & solution.solved[:, None]
        for span in np.flatnonzero(collapsed.any(axis=1)).tolist():
            warnings[span].append(remarks.on_collapse(self.problem, collapsed[span]))
        records.warnings = objects([(*sentences, *self.instruments.warnings) for sentences in warnings])
        return records

    def classify(self, conditions: Conditions, solution: Assessment, closed: Flags) -> Codes:
        """Each named variable's class."""
        problem, named = self.problem, len(self.problem.names)
        measured = self.solver.starter.any_sensor(conditions.present)[:, :named]
        redundant = self.solver.starter.any_sensor(solution.redundant[:, problem.sensors])[:, :named]
        fixed = (closed | (problem.lower == problem.upper))[:, :named]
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
        self, records: Records, prepared: Prepared, final: Conditions, solution: Assessment, alpha: float
    ) -> None:
        problem, instruments, named = self.problem, self.instruments, len(self.problem.names)
        solved = solution.solved[:, None]
        sigma = np.where(solved, solution.sigma, np.nan)
        known = np.isfinite(sigma)
        outputs = slice(problem.size, problem.size + len(problem.kpis))
        known[:, outputs] &= np.isfinite(solution.kpis)
        sigma = np.where(known, sigma, np.nan)

        records.value, records.sigma = (
            np.where(known[:, :named], solution.x[:, :named], np.nan),
            sigma[:, :named],
        )
        records.kpi, records.kpi_sigma = np.where(known[:, outputs], solution.kpis, np.nan), sigma[:, outputs]
        records.variable_class = np.where(
            solved, self.classify(final, solution, prepared.closed), records.variable_class
        )
        if (duration := self.prepare.duration) is not None:
            untimed = ~final.rows[:, self.prepare.timed[0]]
            records.value[untimed, duration] = records.sigma[untimed, duration] = np.nan
            records.variable_class[untimed, duration] = VariableClass.unobservable
        predicted = np.where(
            known[:, problem.sensor_column] & np.isfinite(solution.predicted), solution.predicted, np.nan
        )
        records.reconciled = (predicted - instruments.offset) / instruments.factor
        records.test = np.where(solved & final.present, solution.tests[:, problem.sensors], records.test)
        records.by_ipopt = solution.by_ipopt
        records.objective = np.where(solution.solved, solution.objective, np.nan)
        records.redundancy = np.where(solution.solved, solution.redundancy, 0)
        records.chi2_limit = hypotheses.chi2_limit(records.redundancy, alpha)
        removed = (records.sensor_status == SensorStatus.eliminated).any(axis=1)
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

    def _record_verdict(
        self, records: Records, span: int, elimination: Elimination, verdict: Verdict, original: Conditions
    ) -> None:
        tags, factor = self.instruments.tags, self.instruments.factor
        gone = np.array([accusation.sensor for accusation in verdict.removed], np.int64)

        def fault(accusation: Accusation, size: float = np.nan, sigma: float = np.nan) -> GrossError:
            sensor = accusation.sensor
            if np.isnan(size):
                size, sigma = original.sigma[0, sensor] * np.array([accusation.bias, accusation.bias_sigma])
            rivals = [tags[rival] for rival in accusation.rivals if rival not in gone]
            size, sigma = float(size / factor[sensor]), float(sigma / factor[sensor])
            return GrossError(
                "assumption" if self.instruments.soft[sensor] else "bias",
                tags[sensor],
                size,
                sigma,
                accusation.test,
                rivals,
            )

        records.gross_errors[span] = tuple(map(fault, verdict.removed, *elimination.biases(verdict, gone)))
        records.undecided[span] = tuple(map(fault, verdict.undecided))
        records.sensor_status[span, gone] = SensorStatus.eliminated
        records.test[span, gone] = [accusation.test for accusation in verdict.removed]
