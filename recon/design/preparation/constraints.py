"""Gives each requirement a constraint at every operating point where it has a meaning, and sets up the objective.

A requirement's limit may have a percentage p and an absolute part a. At a point where its variable has the value y,

    limit on the figure     √((p y / 100)² + a²)
    limit on the variance   (limit on the figure / figure per sigma)²

The study's precision is the root mean square of sigma over a reference r. If some targets name only a variable,
it is taken over their constraints, and r is the value y. Otherwise it is taken over the constraints that have a
`max_sigma`, and r is that limit. With n such constraints, the weight of each variance is 1 / (n r²).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.document import Accuracy
from ..network.formulation import ANY_FINITE_VARIANCE, Formulation
from ..network.sensor_network import NO_ROW, PointConstraint
from ..study import DesignStudy, PrecisionReference
from .linearisation import LinearisedPoint
from .operating_points import CompletedPoint, differs
from .requirements import Requirement
from .superstructure import Superstructure, target_kpi_name, target_kpis

# A reference below this counts as zero and gets no weight, since 1 / r² times a variance could overflow.
_SMALLEST_REFERENCE = 1e-100


@dataclass
class ConstraintTable:
    """The constraints of a study. The three lists have one entry for each."""

    constraints: list[PointConstraint] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # of the variable or the reading; NaN if the point leaves it open
    limits: list[float] = field(default_factory=list)  # on the requirement's figure; NaN if it has none


class _ValueAtPoint(NamedTuple):
    """The value of what a requirement is about, at one point."""

    value: float  # NaN if the point leaves it open
    is_meaningless: bool  # as is the composition of a closed stream
    is_constant: bool  # as is the flow of a closed stream


def build_constraints(
    study: DesignStudy,
    superstructure: Superstructure,
    requirements: list[Requirement],
    points: list[CompletedPoint],
    linearised: list[LinearisedPoint],
    sensor_count: int,
    warnings: list[str],
) -> ConstraintTable:
    """Make the constraints of all requirements.

    Parameters
    ----------
    study : DesignStudy
        It gives the targets.
    superstructure : Superstructure
        The plant with every candidate, and with a KPI for each target.
    requirements : list of Requirement
        The `constraints` of each are filled in.
    points : list of CompletedPoint
        The operating points.
    linearised : list of LinearisedPoint
        The linear model of each point.
    sensor_count : int
        How many rows of a tableau come before those of the KPIs.
    warnings : list of str
        A sentence is appended to it for each point where a requirement does not apply.

    Returns
    -------
    ConstraintTable
        The constraints, by requirement and then by point.

    Raises
    ------
    InputError
        If a requirement applies at no point, or is a percentage of a value that a point leaves open.
    """
    table = ConstraintTable()
    output_of_kpi = {name: output for output, name in enumerate(target_kpis(study))}
    for requirement in requirements:
        place = f"targets[{requirement.target}]"
        losses = int(requirement.after_loss)
        if requirement.kind == "redundant":
            losses += 1

        reasons_skipped = []
        for point_index, point in enumerate(points):
            if requirement.bias_sensors:
                row = NO_ROW
                in_sensor_uom = study.targets[requirement.target].sensor is not None
                at_point = _reading_at(superstructure, point, requirement.bias_sensors[0], in_sensor_uom)
            else:
                kpi = target_kpi_name(requirement.target)
                row = sensor_count + output_of_kpi[kpi]
                has_gradient = linearised[point_index].kpi_is_defined[output_of_kpi[kpi]]
                at_point = _kpi_value_at(superstructure, point, kpi, has_gradient)

            if at_point.is_meaningless:
                reasons_skipped.append(f"{requirement.name} has no value at {point.id}, as when a stream is closed")
                continue
            limit = _absolute_limit(requirement.limit, at_point.value, point, place)
            if limit == 0 and not at_point.is_constant:
                reasons_skipped.append(f"{requirement.name} is zero at {point.id}, where a percentage means nothing")
                continue
            requirement.constraints.append(len(table.constraints))
            table.constraints.append(PointConstraint(point_index, row, losses, requirement.bias_sensors))
            table.values.append(at_point.value)
            table.limits.append(limit)

        if not requirement.constraints:
            problem = f"{place}: {reasons_skipped[0]}. Add a point where it has a value, or give an absolute limit."
            # The warnings go with it, since a point that had to be moved may be the cause.
            raise InputError(" ".join([problem, *warnings]))
        warnings += [f"{place}: {reason}, so it does not apply there." for reason in reasons_skipped]
    return table


def build_formulation(
    study: DesignStudy, requirements: list[Requirement], table: ConstraintTable, points: list[CompletedPoint]
) -> Formulation:
    """Work out the limit and the weight of each constraint's variance.

    Parameters
    ----------
    study : DesignStudy
        It gives the budget, and says whether a front is wanted.
    requirements : list of Requirement
        The requirements, with their constraints.
    table : ConstraintTable
        The value and the limit of each constraint.
    points : list of CompletedPoint
        The operating points.

    Returns
    -------
    Formulation
        What the search must meet and minimise.

    Raises
    ------
    InputError
        If the study has a budget or a front, but its precision is not defined.
    """
    figure_limits = np.array(table.limits)
    limits = np.full(len(table.constraints), ANY_FINITE_VARIANCE)
    for requirement in requirements:
        if requirement.limit:
            own = requirement.constraints
            limits[own] = (figure_limits[own] / requirement.figure_per_sigma) ** 2

    needs_precision = study.budget is not None or study.options.front > 0
    counted = _sigmas_without_limit(requirements)
    references = table.values
    if not counted:
        counted = [requirement for requirement in requirements if requirement.kind == "sigma"]
        references = table.limits

    weights = np.zeros(len(table.constraints))
    for requirement in counted:
        for index in requirement.constraints:
            if needs_precision and np.isnan(references[index]):
                point = points[table.constraints[index].point]
                point.refuse_as_incomplete(f"the precision of targets[{requirement.target}] is a share of it")
            if abs(references[index]) > _SMALLEST_REFERENCE:
                weights[index] = references[index] ** -2.0
    if needs_precision and not weights.any():
        raise InputError(
            "targets: a budget or a front needs a precision to work on. Add a target with `max_sigma`, "
            "or one with only a `variable` that is not zero."
        )
    weights /= max(1, int(np.count_nonzero(weights)))
    return Formulation(limits=np.minimum(limits, ANY_FINITE_VARIANCE), weights=weights, budget=study.budget)


def precision_reference(requirements: list[Requirement]) -> PrecisionReference:
    """Tell what sigma is divided by in the precision of a study with these `requirements`."""
    return "value" if _sigmas_without_limit(requirements) else "max_sigma"


def _sigmas_without_limit(requirements: list[Requirement]) -> list[Requirement]:
    """Return the requirements of the targets that name only a variable."""
    return [requirement for requirement in requirements if requirement.kind == "sigma" and requirement.limit is None]


def _absolute_limit(limit: Accuracy | None, value: float, point: CompletedPoint, place: str) -> float:
    """Return what a limit comes to for a value at a point, or NaN if there is no limit."""
    if limit is None:
        return np.nan
    relative_part = 0.0
    if limit.percent > 0:
        if np.isnan(value):
            point.refuse_as_incomplete(f"{place} is a percentage of it")
        relative_part = limit.percent / 100 * value
    return float(np.hypot(relative_part, limit.absolute))


def _reading_at(
    superstructure: Superstructure, point: CompletedPoint, sensor: int, in_sensor_uom: bool
) -> _ValueAtPoint:
    """Return what a sensor reads at a point, in its own unit of measure or in the flowsheet's."""
    index = int(superstructure.sensor_indices[sensor])
    value = point.evaluation.predicted[0, index]
    perturbed_value = point.perturbed.predicted[0, index]
    if in_sensor_uom:
        instruments = superstructure.plant.instruments
        value = (value - instruments.offset[index]) / instruments.factor[index]
        perturbed_value = (perturbed_value - instruments.offset[index]) / instruments.factor[index]

    variables = _free_variables_in_row(superstructure, point, superstructure.compiled.sensors.start + index)
    is_open = bool(differs(value, perturbed_value))
    depends_on_closed_stream = is_open and not point.meaningless.isdisjoint(variables)
    return _ValueAtPoint(
        value=np.nan if is_open else float(value),
        is_meaningless=not np.isfinite(value) or depends_on_closed_stream,
        is_constant=False,  # a sensor can have a bias even if what it measures is fixed
    )


def _kpi_value_at(
    superstructure: Superstructure, point: CompletedPoint, name: str, has_gradient: bool
) -> _ValueAtPoint:
    """Return the value of a target's KPI at a point."""
    kpi = superstructure.compiled.kpis.index(name)
    value = point.evaluation.kpis[0, kpi]

    variables = _free_variables_in_row(superstructure, point, superstructure.compiled.sensors.stop + kpi)
    is_open = bool(differs(value, point.perturbed.kpis[0, kpi]))
    depends_on_closed_stream = is_open and not point.meaningless.isdisjoint(variables)
    return _ValueAtPoint(
        value=np.nan if is_open else float(value),
        is_meaningless=not np.isfinite(value) or not has_gradient or depends_on_closed_stream,
        is_constant=variables <= point.meaningless,
    )


def _free_variables_in_row(superstructure: Superstructure, point: CompletedPoint, row: int) -> set[str]:
    """Return the names of the variables in one row of the Jacobian that are not fixed at a point."""
    names = superstructure.compiled.names
    pattern = superstructure.compiled.pattern
    is_free = point.data.free[0]
    columns = pattern.columns[pattern.indptr[row] : pattern.indptr[row + 1]]
    return {names[column] for column in columns if column < len(names) and is_free[column]}
