"""Classes, redundancy and blind spots without data, at a generic point that meets the equations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, listing
from ..gross_errors.equivalence import look_alikes
from ..linalg.kkt import Linearisation
from ..model.plant import Plant
from ..records import VariableClass
from ..results.structure import BlindSpot, Check
from ..solve.conflicts import explain_failure
from ..solve.gauss_newton import FEASIBILITY_TOLERANCE, linearise, relative_residuals
from ..solve.problem import CompiledProblem
from ..solve.sensitivity import reliance
from ..solve.solution import solution_at
from .reconciler import Reconciler


@np.errstate(all="ignore")
def check_structure(reconciler: Reconciler, open: Mapping[str, bool]) -> Check:
    problem, solver, names = reconciler.problem, reconciler.solver, reconciler.names
    blind, closed = reconciler.prepare.switched(reconciler.prepare.inputs.switches(open)[None] != 0)
    # The soft sensors say roughly where the plant runs, and so keep the point clear of trickles.
    instruments = reconciler.instruments
    assumed = (instruments.assumed * instruments.factor + instruments.offset)[None]
    hinted = replace(blind, readings=assumed, sigma=np.where(np.abs(assumed) > 0, np.abs(assumed), 1.0) / 100)
    x, typical = solver.closest_feasible(hinted), solver.initialiser.start(hinted).typical
    point = problem.evaluate(x)
    if relative_residuals(problem, blind, point, typical).max(initial=0.0) > FEASIBILITY_TOLERANCE:
        raise InputError(explain_failure(solver, blind))

    size = np.abs(np.nan_to_num(point.predicted, posinf=0.0, neginf=0.0))
    data = replace(blind, readings=point.predicted, sigma=np.where(size > 0, size, 1.0) / 100)
    solution = solution_at(problem, data, x, np.zeros(x.shape, bool), typical)
    linear = linearise(problem, data, point, typical)

    equations, free = np.zeros(linear.rows.shape, bool), linear.columns | linear.unobservable
    equations[:, problem.balances] = data.rows & ~problem.implied
    drifts = problem.jacobian_sensitivity(point) * problem.system.entry_scale(linear.row_scale, linear.column_scale)
    dependent = problem.system.rank(linear.entries, drifts, equations, free).checked[0, problem.balances]
    still = [
        name
        for name, *now in zip(names.variables, blind.free[0], closed[0], problem.lower < problem.upper, strict=False)
        if now == [False, False, True]
    ]
    kpi_sigma = solution.sigma[0, problem.size :][: len(names.kpis)] + solution.kpis[0]
    soft, resting = instruments.soft, []
    if soft.any():
        needed = reliance(solver, data, solution, soft)[1][0]
        resting = [name for name, flag in zip(names.variables, needed, strict=False) if flag]
    classes = VariableClass.spell(reconciler.classify(data, solution, closed)[0])
    as_variable = dict(zip(names.variables, classes, strict=True))  # a duty is both
    return Check(
        name=names.flowsheet,
        redundancy=int(solution.redundancy[0]),
        variables=pd.DataFrame({"class": classes}, index=pd.Index(names.variables, name="variable")),
        sensors=pd.DataFrame(
            {
                "measures": instruments.measures,
                "class": np.where(solution.redundant[0, problem.sensors], "redundant", "nonredundant"),
            },
            index=pd.Index(names.sensors, name="sensor"),
        ),
        kpis=pd.DataFrame(
            {
                "class": list(
                    map(
                        as_variable.get,
                        names.kpis,
                        np.where(np.isfinite(kpi_sigma), "observable", "unobservable").tolist(),
                    )
                )
            },
            index=pd.Index(names.kpis, name="kpi"),
        ),
        blind_spots=blind_spots(problem, linear),
        dependent_equations=[
            row.name for row, out in zip(problem.equations, dependent, strict=True) if out and row.owner == "equation"
        ],
        warnings=[f"Always zero, since no open route leads both to and from them: {listing(still)}."] * bool(still)
        + reconciler.plant.warnings
        + _mixers_without_energy(reconciler.plant),
        feeds=reconciler.plant.topology.feeds,
        products=reconciler.plant.topology.products,
        needs_soft=resting,
        equivalent_sensors=look_alikes(reconciler.faults, data, solution, typical),
    )


def _mixers_without_energy(plant: Plant) -> list[str]:
    warnings = []
    for name, unit in plant.document.units.items():
        streams = unit.inlets + unit.outlets if unit.kind == "mixer" else []
        if 0 < len(bare := [s for s in streams if not plant.writer.matter[s].fluid]) < len(streams):
            warnings.append(f"Mixer '{name}' has no energy balance, for want of a `fluid` on {listing(bare)}.")
    return warnings


def blind_spots(problem: CompiledProblem, linear: Linearisation) -> list[BlindSpot]:
    """Unobservable variables, grouped by the equations that they share. The rank's free columns fix the rest."""
    hidden = np.flatnonzero(linear.unobservable[0, : len(problem.names)])
    if not len(hidden):
        return []
    links = problem.pattern.matrix((linear.entries[0] != 0) * 1.0)[np.flatnonzero(linear.rows[0])][:, hidden]
    links.eliminate_zeros()
    _, group = connected_components(sparse.block_array([[None, links.T], [links, None]]), directed=False)
    spots: dict[int, BlindSpot] = {}
    for column, label in zip(hidden, group, strict=False):
        spot = spots.setdefault(label, BlindSpot([], []))
        spot.variables.append(problem.names[column])
        if not linear.columns[0, column]:
            spot.measure.append(problem.names[column])
    return list(spots.values())
