"""Writes the detector's findings into the records, with names for faults and sizes in the users' units of measure.

Every possible fault gets a size in each span: the one that it would need if it were the only fault left. That comes
from the best source there is for it, of these three:

1. For an assumed fault, the final solution: the reading minus its estimate, or the value of the leak.
2. For its equivalents, and for undecided faults, the linearisation at the time when they were found.
3. For any other fault, its score in the final solution.
"""

import numpy as np

from ..gross_errors.detector import DiagnosedSpan, GrossErrorFindings
from ..gross_errors.faults import Faults
from ..gross_errors.span_diagnosis import DiagnosisResult, FaultCandidate, FaultSizes, SolvedFaultSet, SpanDiagnosis
from ..model.instruments import Instruments
from ..records import Explanation, GrossError, Records, SensorStatus
from ..solve.problem import SpanData
from ..solve.solution import Solution


class FaultRecorder:
    """Records the faults in the spans of one flowsheet.

    Parameters
    ----------
    faults : Faults
        The flowsheet's possible faults.
    instruments : Instruments
        Its sensors.
    """

    def __init__(self, faults: Faults, instruments: Instruments) -> None:
        self._faults = faults
        leak_count = len(faults.leak_rows)
        # By fault: a size in the flowsheet's units of measure is divided by this. Leaks stay in those units.
        self._uom_factor = np.concatenate([instruments.factor, np.ones(leak_count)])
        self._kinds = ["assumption" if soft else "bias" for soft in instruments.soft] + ["leak"] * leak_count

    def record(self, records: Records, data: SpanData, findings: GrossErrorFindings) -> None:
        """Record the faults, their sizes and probabilities, and the statuses of the sensors that they concern.

        Parameters
        ----------
        records : Records
            They are changed in place. Their `sensor_status` must be that of the prepared spans.
        data : SpanData
            The spans, with no fault assumed.
        findings : GrossErrorFindings
            What the detector has found in them.
        """
        self._record_sizes_from_scores(records, data, findings.solution)
        for diagnosed in findings.diagnosed:
            self._record_diagnosis(records, diagnosed)
        records.sensor_status[findings.downweighted] = SensorStatus.downweighted

    def _record_sizes_from_scores(self, records: Records, data: SpanData, solution: Solution) -> None:
        """Record the size that each testable fault would need, in all spans at once."""
        faults = self._faults
        variance = np.where(np.isfinite(solution.tests), solution.score_variance, np.nan)[:, faults.rows]
        size = solution.score[:, faults.rows] / variance
        sigma = variance**-0.5
        # A solution counts a sensor's row in sigmas. It counts a leak's row in units of flow, with a loss as negative.
        reading_sigma = data.sigma / self._uom_factor[faults.biases]
        records.bias[:] = reading_sigma * size[:, faults.biases]
        records.bias_sigma[:] = reading_sigma * sigma[:, faults.biases]
        records.leak[:] = -size[:, faults.leaks]
        records.leak_sigma[:] = sigma[:, faults.leaks]

    def _record_diagnosis(self, records: Records, diagnosed: DiagnosedSpan) -> None:
        """Record what the strategy has found in one span."""
        faults = self._faults
        span = diagnosed.span
        result = diagnosed.result
        sizes = self._best_sizes(records, diagnosed)
        records.bias[span] = sizes.size[faults.biases]
        records.bias_sigma[span] = sizes.sigma[faults.biases]
        records.leak[span] = sizes.size[faults.leaks]
        records.leak_sigma[span] = sizes.sigma[faults.leaks]

        records.gross_errors[span] = self._to_gross_errors(result.assumed, sizes, result)
        records.undecided[span] = self._to_gross_errors(result.undecided, sizes, result)
        records.explanations[span] = tuple(
            self._to_explanation(diagnosed.diagnosis, fault_set) for fault_set in result.explanations
        )
        records.equivalent_leak[span] = diagnosed.equivalent_leak
        if result.probability is not None:
            records.probability[span] = result.probability

        for candidate in result.assumed:
            if candidate.fault < faults.sensor_count:
                records.sensor_status[span, candidate.fault] = SensorStatus.eliminated
                records.test[span, candidate.fault] = candidate.test

    def _best_sizes(self, records: Records, diagnosed: DiagnosedSpan) -> FaultSizes:
        """Return the sizes of all faults in one span: those in the records, with better ones where there are any."""
        span = diagnosed.span
        result = diagnosed.result
        size = np.concatenate([records.bias[span], records.leak[span]], dtype=float)
        sigma = np.concatenate([records.bias_sigma[span], records.leak_sigma[span]], dtype=float)

        scales = diagnosed.diagnosis.scales / self._uom_factor
        for candidate in result.assumed + result.undecided:
            group = candidate.group
            size[group] = candidate.sizes * scales[group]
            sigma[group] = candidate.sigmas * scales[group]

        assumed = result.faults
        final = self._estimate_sizes(diagnosed.diagnosis, assumed, result.data, result.solution)
        size[assumed] = np.where(np.isnan(final.size), size[assumed], final.size)
        sigma[assumed] = np.where(np.isnan(final.sigma), sigma[assumed], final.sigma)
        return FaultSizes(size, sigma)

    def _estimate_sizes(
        self, diagnosis: SpanDiagnosis, faults: list[int], data: SpanData, solution: Solution
    ) -> FaultSizes:
        """Return `SpanDiagnosis.estimate_sizes` in the users' units of measure."""
        sizes = diagnosis.estimate_sizes(faults, data, solution)
        return FaultSizes(size=sizes.size / self._uom_factor[faults], sigma=sizes.sigma / self._uom_factor[faults])

    def _to_gross_errors(
        self, candidates: list[FaultCandidate], sizes: FaultSizes, result: DiagnosisResult
    ) -> tuple[GrossError, ...]:
        """Describe some faults for users. An equivalent that is assumed itself is no alternative, and is left out."""
        names = self._faults.names
        assumed = result.faults
        errors = []
        for candidate in candidates:
            fault = candidate.fault
            error = GrossError(
                kind=self._kinds[fault],
                name=names[fault],
                size=float(sizes.size[fault]),
                sigma=float(sizes.sigma[fault]),
                test=candidate.test,
                equivalent_to=[names[other] for other in candidate.group[1:] if other not in assumed],
            )
            errors.append(error)
        return tuple(errors)

    def _to_explanation(self, diagnosis: SpanDiagnosis, fault_set: SolvedFaultSet) -> Explanation:
        """Describe a set of faults for users, with the sizes that its own solution gives."""
        faults = list(fault_set.faults)
        solution = fault_set.solution
        sizes = self._estimate_sizes(diagnosis, faults, diagnosis.with_faults_assumed(faults), solution)
        names = [self._faults.names[fault] for fault in faults]
        return Explanation(
            faults=dict(zip(names, sizes.size.tolist(), strict=True)),
            weight=fault_set.weight,
            objective=float(solution.objective[0]),
            redundancy=int(solution.redundancy[0]),
            plausible=fault_set.plausible,
        )
