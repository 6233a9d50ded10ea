"""The strategy `serial`: guarded serial elimination.

For each span:

1. If no test is significant, or no fault has convincing odds, go to step 5.
2. Propose the fault with the best odds, and any further ones that the same linearisation shows. The textbook rule
   takes the largest test instead. That often removes a small stream's meter, whose value then comes from the
   difference of large ones.
3. Solve the span with the proposed faults assumed. If the linearisation could not be trusted, choose a single fault by
   a full solve for each likely one, propose that instead, and solve again.
4. If the span is solved, keep the faults. If not, exclude them from further proposals. Go to step 1.
5. Put back any fault that only seemed one beside another that was found later.

`serial_candidates` makes the choices in steps 2 and 3.
"""

from collections.abc import Sequence

import numpy as np

from ..significance import normal_limit
from ..solve.problem import LARGE_PLANT, SpanData
from ..solve.solution import Solution
from .serial_candidates import choose_by_full_solves, choose_by_linearisation
from .span_diagnosis import DiagnosisResult, FaultCandidate, SpanDiagnosis

# In a nonlinear plant, a fault with a larger test may have dragged the solution so far that the linearisation there
# points at the wrong sensor. A smaller limit costs more full solves.
_LARGEST_LINEAR_TEST = 6.0
# A fault stays assumed without a trial if its size is significant at `alpha` divided by this. The level is stricter
# than `alpha` because the fault was picked as the largest of many.
_PUT_BACK_ALPHA_DIVISOR = 10


def eliminate_serially(diagnoses: Sequence[SpanDiagnosis], solutions: Solution) -> list[DiagnosisResult]:
    """Diagnose spans by serial elimination.

    The spans go round by round together, since one solve of many spans costs far less than many solves of one. In
    each round, every unfinished span has one proposal solved.

    Parameters
    ----------
    diagnoses : sequence of SpanDiagnosis
        Spans of one flowsheet, with the same settings.
    solutions : Solution
        The solution of each, with no fault assumed.

    Returns
    -------
    list of DiagnosisResult
        One for each span. Its faults are in the order of their removal.
    """
    eliminations = [_SpanElimination(diagnosis, solutions[[span]]) for span, diagnosis in enumerate(diagnoses)]
    unfinished = [elimination for elimination in eliminations if elimination.proposal]
    while unfinished:
        data = SpanData.join([elimination.data_with_proposal() for elimination in unfinished])
        trials = diagnoses[0].solve_with_restarts(data)
        for position, elimination in enumerate(unfinished):
            elimination.advance(trials[[position]])
        unfinished = [elimination for elimination in unfinished if elimination.proposal]
    return [elimination.result for elimination in eliminations]


class _SpanElimination:
    """Serial elimination in one span, which waits at step 3 for its proposal to be solved.

    Attributes
    ----------
    result : DiagnosisResult
        The diagnosis so far.
    proposal : list of FaultCandidate
        The faults to try next, beside those of `result`. It is empty when the span is finished.
    """

    def __init__(self, diagnosis: SpanDiagnosis, solution: Solution) -> None:
        self.result = DiagnosisResult(diagnosis.data, solution)
        self.proposal: list[FaultCandidate] = []
        self._diagnosis = diagnosis
        self._is_excluded = np.zeros(len(diagnosis.scales), bool)  # faults that are not to be proposed again
        self._proposal_is_from_full_solves = False
        self._propose_or_finish()

    def data_with_proposal(self) -> SpanData:
        """Return the span's data with the faults so far and the proposed ones assumed."""
        proposed = [candidate.fault for candidate in self.proposal]
        return self._diagnosis.with_faults_assumed(self.result.faults + proposed)

    def advance(self, trial: Solution) -> None:
        """Take the solution of `data_with_proposal`, and go on to the next proposal."""
        if self._needs_full_solves(trial):
            self.proposal = [choose_by_full_solves(self._diagnosis, self.result, self.proposal[0], self._is_excluded)]
            self._proposal_is_from_full_solves = True
            return
        if trial.solved[0]:
            _update(self._diagnosis, self.result, self.result.assumed + self.proposal, trial)
        else:
            self._is_excluded[[candidate.fault for candidate in self.proposal]] = True
        self._propose_or_finish()

    def _propose_or_finish(self) -> None:
        """Make the next proposal by the linearisation. If there is none, finish the result."""
        choice = choose_by_linearisation(self._diagnosis, self.result, self._is_excluded)
        self.proposal = choice.proposal
        self._proposal_is_from_full_solves = False
        self._is_excluded = choice.is_excluded
        self.result.undecided += choice.undecided
        if not self.proposal:
            _put_back_needless_faults(self._diagnosis, self.result)

    def _needs_full_solves(self, trial: Solution) -> bool:
        """Tell whether the proposal's linearisation cannot be trusted, and full solves are affordable."""
        problem = self._diagnosis.problem
        if self._proposal_is_from_full_solves or problem.size > LARGE_PLANT:
            return False
        if not trial.solved[0]:
            return True
        if not problem.is_linear and self.proposal[0].test > _LARGEST_LINEAR_TEST:
            return True
        return bool(self.result.solution.active_bounds.any() or trial.active_bounds.any())


def _put_back_needless_faults(diagnosis: SpanDiagnosis, result: DiagnosisResult) -> None:
    """Put back, weakest first, the faults whose rows fit once the later faults are assumed. `result` is changed."""
    alpha = diagnosis.settings.alpha
    while len(result.assumed) > 1:
        sizes = diagnosis.estimate_sizes(result.faults, result.data, result.solution)
        tests = np.nan_to_num(np.abs(sizes.size) / sizes.sigma, nan=np.inf)
        if tests.min() > normal_limit(1, alpha / _PUT_BACK_ALPHA_DIVISOR):
            return

        others = list(result.assumed)
        del others[tests.argmin()]
        data = diagnosis.with_faults_assumed([candidate.fault for candidate in others])
        trial = diagnosis.solve_with_restarts(data)
        # The rise in the objective is the fault's squared test, so it is judged as any measurement test is.
        limit = normal_limit(diagnosis.scores(trial).testable_count, alpha)
        if not trial.solved[0] or trial.objective[0] > result.solution.objective[0] + limit**2:
            return
        _update(diagnosis, result, others, trial)


def _update(
    diagnosis: SpanDiagnosis, result: DiagnosisResult, assumed: list[FaultCandidate], solution: Solution
) -> None:
    """Make `assumed` the faults of `result`, with their solution, and log the change."""
    earlier = result.faults
    result.assumed = assumed
    result.data = diagnosis.with_faults_assumed(result.faults)
    result.solution = solution
    diagnosis.log_changes(earlier, result)
