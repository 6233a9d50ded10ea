"""The Pyomo model for users to take away, with one span's objective if they want it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo

from ..model.builder import Extension, build
from ..model.plant import Plant
from .inputs import SpanArrays
from .reconciler import Reconciler


@np.errstate(all="ignore")
def pyomo_model(
    plant: Plant, extensions: Iterable[Extension], span: tuple[Reconciler, SpanArrays] | None = None
) -> Any:
    built = build(plant, extensions)
    model = built.pyomo
    if span is None:
        return model
    reconciler, spans = span
    problem, data = reconciler.problem, reconciler.prepare(spans).data
    start = reconciler.solver.first_guess(data)
    for (_, variable), value, free in zip(built.variables, start[0], data.free[0], strict=False):
        variable.set_value(float(value), skip_validation=True)
        variable.fixed = not free
    independent = reconciler.solver.independent_equations(data)
    for (_, constraint), needed, slack in zip(
        built.constraints, independent, np.isin(range(len(independent)), problem.slack_row), strict=True
    ):
        if not needed and not slack:  # dependent equations make most solvers stop at once
            constraint.deactivate()

    tags, present = plant.instruments.tags, np.flatnonzero(data.present[0])
    used = [tags[sensor] for sensor in present]
    model.reading = pyo.Param(
        used, mutable=True, initialize=dict(zip(used, data.readings[0, present].tolist(), strict=True))
    )
    model.sigma = pyo.Param(
        used, mutable=True, initialize=dict(zip(used, data.sigma[0, present].tolist(), strict=True))
    )
    errors = {
        sensor: (model.reading[tag] - model.measured[tag]) / model.sigma[tag]
        for sensor, tag in zip(present, used, strict=True)
    }
    terms = []
    for (group, _), inverse in zip(problem.correlated, problem.precisions(data.present), strict=True):
        linked = {at: errors.pop(sensor) for at, sensor in enumerate(group) if sensor in errors}
        terms += [float(inverse[0, i, j]) * linked[i] * linked[j] for i in linked for j in linked]
    model.objective = pyo.Objective(expr=sum(terms + [error**2 for error in errors.values()]))
    return model
