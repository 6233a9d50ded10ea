"""Runs the chosen diagnosis over a chunk of spans, and writes what it finds into their records."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..model.instruments import Instruments
from ..reconciliation.request import Options
from ..records import Explanation, GrossError, Records, SensorStatus
from ..significance import normal_limit
from ..solve.problem import SpanData
from ..solve.solution import Solution
from ..solve.solver import Solver
from .faults import Faults
from .robust import reweight
from .span_diagnosis import Alternative, Case, FaultCandidate, Verdict
from .strategies import diagnose

_DOWNWEIGHTED = 3.0  # sigmas between a reading and its robust estimate


@dataclass
class Findings:
    data: SpanData  # with the faults granted
    solution: Solution  # of those conditions, for the tests
    estimate: Solution  # for values and sigmas: the same, unless averaged or robust


class GrossErrorDetector:
    def __init__(self, solver: Solver, faults: Faults, instruments: Instruments) -> None:
        self._solver, self._faults = solver, faults
        leaks = len(faults.leak_rows)
        self._factor = np.concatenate([instruments.factor, np.ones(leaks)])
        self._kinds = ["assumption" if soft else "bias" for soft in instruments.soft] + ["leak"] * leaks
        leaking, rows = set(faults.names[faults.sensor_count :]), solver.problem.equations
        self._tight_rows = np.flatnonzero([row.detail == "flow" and row.name not in leaking for row in rows])

    def __call__(self, original: SpanData, options: Options, records: Records) -> Findings:
        solver, faults = self._solver, self._faults
        solution = solver.solve_with_restarts(original, options.solver, options.alpha)
        final, verdicts = original[np.arange(len(original))], {}
        spans = np.flatnonzero(self._worth_a_look(solution, options))
        typicals = solver.initialiser.start(original[spans]).typical if len(spans) else ()
        cases = [
            Case(solver, faults, original[[span]], typical[None], options.solver, options.alpha)
            for span, typical in zip(spans.tolist(), typicals, strict=True)
        ]
        found = diagnose(cases, solution[spans], options.gross_errors)
        for span, case, verdict in zip(spans.tolist(), cases, found, strict=True):
            records.rival_leak[span] = self._rival_leak(solution[[span]], verdict, options.alpha)
            solution[[span]], final[[span]], verdicts[span] = verdict.solution, verdict.data, (case, verdict)

        own, count = original.sigma / self._factor[: faults.sensor_count], faults.sensor_count
        variance = np.where(np.isfinite(solution.tests), solution.score_variance, np.nan)[:, faults.rows]
        size, sigma = solution.score[:, faults.rows] / variance, variance**-0.5
        records.reading_sigma[:] = np.where(original.present, own, np.nan)
        records.bias[:], records.bias_sigma[:] = own * size[:, :count], own * sigma[:, :count]
        records.leak[:], records.leak_sigma[:] = -size[:, count:], sigma[:, count:]
        estimate = solution[np.arange(len(solution))] if options.gross_errors == "bayes" else solution
        for span, (case, verdict) in verdicts.items():
            self._record(records, span, case, verdict)
            if verdict.averaged is not None:
                estimate[[span]] = verdict.averaged
        if options.estimator != "least_squares":
            estimate = reweight(solver, final, solution, options.estimator, options.solver)
            far = np.abs(final.readings - estimate.predicted) > _DOWNWEIGHTED * final.sigma
            records.sensor_status[far & estimate.solved[:, None]] = SensorStatus.downweighted
        return Findings(final, solution, estimate)

    def _worth_a_look(self, solution: Solution, options: Options) -> Flags:
        if options.gross_errors in ("none", "bayes"):
            return solution.solved & (options.gross_errors == "bayes")
        suspicious = self._faults.suspicious(solution, options.alpha)
        if options.gross_errors == "subset":  # faults that hide each other show only in the global test
            suspicious |= solution.solved & self._solver.fails_global_test(solution, options.alpha)
        return suspicious

    def _rival_leak(self, before: Solution, verdict: Verdict, alpha: float) -> str | None:
        """Several meters that seem wrong together are often right about a stream that the flowsheet lacks."""
        if len(verdict.removed) < 2 or not len(self._tight_rows):
            return None
        tests = np.nan_to_num(before.tests[0, self._tight_rows])
        allowance = len(verdict.removed) * normal_limit(1, alpha) ** 2
        if before.objective[0] - tests.max() ** 2 > verdict.solution.objective[0] + allowance:
            return None
        return self._solver.problem.equations[int(self._tight_rows[tests.argmax()])].name

    def _record(self, records: Records, span: int, case: Case, verdict: Verdict) -> None:
        count, names, granted = self._faults.sensor_count, self._faults.names, verdict.faults
        size = np.concatenate([records.bias[span], records.leak[span]], dtype=float)
        sigma = np.concatenate([records.bias_sigma[span], records.leak_sigma[span]], dtype=float)
        for accusation in verdict.removed + verdict.undecided:
            step = (case.steps / self._factor)[accusation.group]
            size[accusation.group], sigma[accusation.group] = accusation.sizes * step, accusation.sigmas * step
        for known, final in zip((size, sigma), self._sizes(case, granted, verdict.data, verdict.solution), strict=True):
            known[granted] = np.where(np.isnan(final), known[granted], final)

        def error(accusation: FaultCandidate) -> GrossError:
            fault, rivals = accusation.fault, [names[rival] for rival in accusation.group[1:] if rival not in granted]
            return GrossError(
                self._kinds[fault], names[fault], float(size[fault]), float(sigma[fault]), accusation.test, rivals
            )

        records.gross_errors[span] = tuple(map(error, verdict.removed))
        records.undecided[span] = tuple(map(error, verdict.undecided))
        records.explanations[span] = tuple(self._explanation(case, other) for other in verdict.alternatives)
        records.bias[span], records.bias_sigma[span] = size[:count], sigma[:count]
        records.leak[span], records.leak_sigma[span] = size[count:], sigma[count:]
        for accusation in verdict.removed:
            if accusation.fault < count:
                records.sensor_status[span, accusation.fault] = SensorStatus.eliminated
                records.test[span, accusation.fault] = accusation.test
        if verdict.probability is not None:
            records.probability[span] = verdict.probability

    def _explanation(self, case: Case, alternative: Alternative) -> Explanation:
        faults, solution = list(alternative.faults), alternative.solution
        sizes, _ = self._sizes(case, faults, case.granting(faults), solution)
        return Explanation(
            {self._faults.names[fault]: float(size) for fault, size in zip(faults, sizes, strict=True)},
            alternative.weight,
            float(solution.objective[0]),
            int(solution.redundancy[0]),
            alternative.plausible,
        )

    def _sizes(self, case: Case, faults: list[int], data: SpanData, solution: Solution) -> tuple[Floats, Floats]:
        size, sigma = case.sizes(faults, data, solution)
        return size / self._factor[faults], sigma / self._factor[faults]
