"""What every step of a solve works with."""

from .initial_values.from_readings import Initialiser
from .ipopt import Ipopt
from .problem import CompiledProblem


class SolverContext:
    """A problem with the two tools that are built once for it.

    `Solver` is one of these. The modules that it calls take it under this name, so they need not import `solver`.

    Parameters
    ----------
    problem : CompiledProblem
        The flowsheet's equations and sensors.
    initialiser : Initialiser, optional
        The source of initial values, from `initial_values.initialiser_for`. By default it is the plain
        `Initialiser`, which needs no plant.

    Attributes
    ----------
    problem : CompiledProblem
        As given.
    initialiser : Initialiser
        As given, or the default.
    ipopt : Ipopt
        The problem's nonlinear programs.
    """

    def __init__(self, problem: CompiledProblem, initialiser: Initialiser | None = None) -> None:
        self.problem = problem
        self.initialiser = Initialiser(problem) if initialiser is None else initialiser
        self.ipopt = Ipopt(problem)
