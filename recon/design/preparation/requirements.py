"""Splits a study's targets into requirements, each of which limits one figure.

    kind         the figure           the requirement
    sigma        reconciled sigma     within the limit; finite if there is no limit
    observable   reconciled sigma     finite
    redundant    reconciled sigma     finite after the loss of any one sensor
    bias         detectable bias      within the limit

The measurement test flags a bias with the probability `power` once it is this large:

    (z_limit + z_power) · sigma of the bias's estimate

Here z_limit is the test's limit, and z_power is the normal quantile of `power`.
"""

from dataclasses import dataclass, field

from scipy import special

from ...errors import InputError, did_you_mean
from ...model.document import Accuracy
from ...significance import normal_limit
from ..network.design_space import DesignSpace
from ..study import DesignStudy, RequirementKind, Target
from .candidates import parse_measured
from .superstructure import Superstructure


@dataclass
class Requirement:
    """One thing that a target asks for.

    Attributes
    ----------
    target : int
        The target's position in the study.
    name : str
        The variable, KPI, expression or sensor that it is reported under.
    kind : {"sigma", "observable", "redundant", "bias"}
        What is asked.
    after_loss : bool
        Whether it must also hold after the loss of any one sensor.
    limit : Accuracy or None
        The most that the figure may be. If it is None, the figure only has to be finite.
    bias_sensors : tuple of int
        For a bias: one of these sensors must be on, and its bias must be detectable.
    figure_per_sigma : float
        The figure, over the root of a constraint's variance. It is 1 except for a bias.
    constraints : list of int
        Its constraints, one for each operating point where it applies. `build_constraints` fills this in.
    """

    target: int
    name: str
    kind: RequirementKind
    after_loss: bool
    limit: Accuracy | None = None
    bias_sensors: tuple[int, ...] = ()
    figure_per_sigma: float = 1.0
    constraints: list[int] = field(default_factory=list)


def list_requirements(study: DesignStudy, superstructure: Superstructure, space: DesignSpace) -> list[Requirement]:
    """Split the targets of a study into requirements.

    Parameters
    ----------
    study : DesignStudy
        It gives the targets, and the `alpha` and `power` of the measurement test.
    superstructure : Superstructure
        It tells what each sensor measures.
    space : DesignSpace
        It tells which sensors stay in every design, and which are their upgrades.

    Returns
    -------
    list of Requirement
        In the order of the targets, and as yet without constraints.

    Raises
    ------
    InputError
        If a target asks for the bias of a sensor that does not exist, or of a variable that nothing measures.
    """
    requirements = []
    for index, target in enumerate(study.targets):
        name = target.variable or ""
        names_only_a_variable = not (target.observable or target.redundant or target.detectable_bias)
        if target.max_sigma or names_only_a_variable:
            requirements.append(Requirement(index, name, "sigma", target.after_loss, limit=target.max_sigma))
        elif target.observable:  # a limit on sigma would imply it
            requirements.append(Requirement(index, name, "observable", target.after_loss))
        if target.redundant:
            requirements.append(Requirement(index, name, "redundant", target.after_loss))
        if target.detectable_bias:
            requirements += _bias_requirements(study, index, superstructure, space)
    return requirements


def _bias_requirements(
    study: DesignStudy, index: int, superstructure: Superstructure, space: DesignSpace
) -> list[Requirement]:
    """Return the requirements for the `detectable_bias` of the target at `index`."""
    target = study.targets[index]
    tags = superstructure.tags
    # Counting every candidate errs on the safe side, and keeps the test's limit the same for all designs.
    sigmas_to_detect = float(normal_limit(len(tags), study.options.alpha) + special.ndtri(study.options.power))

    requirements = []
    for sensors in _sensors_to_test(target, f"targets[{index}]", superstructure, space):
        first = sensors[0]
        name = target.variable or ""
        if target.sensor is not None or _is_permanent(space, first):
            name = tags[first]
        figure_per_sigma = sigmas_to_detect
        if target.sensor is not None:  # the limit is then in the sensor's own unit of measure
            figure_per_sigma /= abs(superstructure.plant.instruments.factor[superstructure.sensor_indices[first]])
        requirements.append(
            Requirement(
                target=index,
                name=name,
                kind="bias",
                after_loss=target.after_loss,
                limit=target.detectable_bias,
                bias_sensors=sensors,
                figure_per_sigma=figure_per_sigma,
            )
        )
    return requirements


def _sensors_to_test(
    target: Target, place: str, superstructure: Superstructure, space: DesignSpace
) -> list[tuple[int, ...]]:
    """Return sets of sensors for a target on a bias. In each set, the bias of one sensor must be detectable."""
    tags = superstructure.tags
    if target.sensor is not None:
        if target.sensor not in tags:
            hint = did_you_mean(target.sensor, tags) or " Name an installed sensor or a candidate."
            raise InputError(f"{place}.sensor: there is no sensor '{target.sensor}'.{hint}")
        return [_with_upgrades(space, tags.index(target.sensor))]

    plant = superstructure.plant
    name = target.variable or ""
    measured = plant.kpis.get(name) or parse_measured(plant, name)
    measuring = [sensor for sensor, tag in enumerate(tags) if plant.measured[tag] == measured and space.losable[sensor]]
    if not measuring:
        raise InputError(
            f"{place}.detectable_bias: no sensor or candidate measures {name}, so it can have no bias. "
            "Add a candidate, or ask for `redundant` instead."
        )
    # Each sensor that stays on the variable must be testable. If none stays, any one sensor will do.
    permanent = [sensor for sensor in measuring if _is_permanent(space, sensor)]
    if permanent:
        return [_with_upgrades(space, sensor) for sensor in permanent]
    return [tuple(measuring)]


def _with_upgrades(space: DesignSpace, sensor: int) -> tuple[int, ...]:
    """Return a sensor, followed by the candidates that could replace it."""
    group = space.group_of.get(sensor)
    if group is not None and group[0] == sensor:
        return tuple(group.tolist())
    return (sensor,)


def _is_permanent(space: DesignSpace, sensor: int) -> bool:
    """Tell whether every design has this installed sensor, or an upgrade of it."""
    if space.fixed[sensor]:
        return True
    groups = zip(space.upgrade_groups, space.group_required, strict=True)
    return any(required and group[0] == sensor for group, required in groups)
