"""`SensorDesign`, the result of a design study, and its tables and printed summary."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pydantic import BaseModel

from ...errors import InputError, listing
from ...flowsheet import Flowsheet
from ...results.text import Block, Summarised, bullets
from ..study import PrecisionReference, RequirementKind
from .reply import DesignReply, FrontPoint, NextSensor, Purchase, Standing, TargetReport

# What the printed summary shows, so that it stays short and its tables fit a screen. The DataFrames have it all.
_NEXT_SENSORS_SHOWN = 5
_TARGETS_MET_SHOWN = 3
_FAILURES_SHOWN = 2
_REMOVED_SHOWN = 100


class SensorDesign(Summarised):
    """What to install, and what that achieves.

    `recon.design_sensors` returns it. Printing it gives a summary. The tables `sensors`, `targets`, `next_sensors`
    and `front` hold the details, and `flowsheet` is the plant with the design in it.

    Parameters
    ----------
    name : str
        The name of the flowsheet, with which the summary starts.
    reply : DesignReply
        The answer of the study.
    flowsheet : Flowsheet or None
        The plant with the design in it, if there is a design.

    Attributes
    ----------
    feasible : bool
        Whether a design was found that meets the targets, and the budget if there is one.
    cost : float or None
        The cost of the new sensors, and of the removable ones that are kept. None if there is no design.
    chosen : list of str
        The names of the candidates to install.
    removed : list of str
        The tags of the installed sensors that go, or that an upgrade replaces.
    proven_optimal : bool
        Whether it is proven that no design is cheaper, or with a budget more precise.
    lower_bound : float or None
        No design has a lower cost, or with a budget a lower `precision`. The method `genetic` gives no bound on
        the cost.
    precision : float or None
        The root mean square of sigma over value, for the targets that name only a variable. If there are none,
        it is of sigma over `max_sigma`. None if there is no design, or no such target.
    verified : bool or None
        Whether a reconciliation of the redesigned flowsheet finds each figure within 0.1%. None if there is no
        design.
    timed_out : bool
        Whether the time limit ended the search. If not, the same seed gives the same answer.
    unattainable : list of str
        The targets that even every candidate together cannot meet.
    message : str
        What to do and how sure that is, or why there is no design.
    warnings : list of str
        Caveats, such as a point that was moved or a target that needs soft sensors.

    Examples
    --------
    >>> import recon
    >>> plant = recon.Flowsheet("tee")
    >>> _ = plant.splitter("tee", inlet="a", outlets=["b", "c"])
    >>> _ = plant.sensor("FI1", "a.flow", sigma=3)
    >>> design = recon.design_sensors(
    ...     plant,
    ...     point={"b.flow": 60, "c.flow": 40},
    ...     candidates=[{"name": "FI2", "measures": "b.flow", "sigma": 4, "cost": 2500}],
    ...     targets=[{"variable": "c.flow", "max_sigma": 6}],
    ... )
    >>> design.sensors.loc["FI2", "fails_without"]
    ['c.flow']
    >>> design.targets[["limit", "before", "after"]].round(2).to_dict("index")
    {'c.flow': {'limit': 6.0, 'before': nan, 'after': 5.0}}
    >>> list(design.flowsheet.to_document()["sensors"])
    ['FI1', 'FI2']
    """

    def __init__(self, name: str, reply: DesignReply, flowsheet: Flowsheet | None) -> None:
        self._name = name
        self._reply = reply
        self._flowsheet = flowsheet
        self.feasible = reply.feasible
        self.cost = reply.cost
        self.chosen = reply.chosen
        self.removed = reply.removed
        self.proven_optimal = reply.proven_optimal
        self.lower_bound = reply.lower_bound
        self.precision = reply.precision
        self.verified = reply.verified
        self.timed_out = reply.timed_out
        self.unattainable = reply.unattainable
        self.message = reply.message
        self.warnings = reply.warnings

    @property
    def flowsheet(self) -> Flowsheet:
        """The plant with the design in it.

        Returns
        -------
        Flowsheet
            A copy of the study's flowsheet that has the chosen sensors, and not the removed ones.

        Raises
        ------
        InputError
            If there is no design.
        """
        if self._flowsheet is None:
            raise InputError(f"There is no design to make a flowsheet of. {self.message}")
        return self._flowsheet

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plant with the design in it to a file.

        Parameters
        ----------
        path : str or path
            A .json or .yaml file.

        Raises
        ------
        InputError
            If there is no design, or if the flowsheet has extensions in Python, which a file cannot hold.
        """
        self.flowsheet.save(path)

    @property
    def sensors(self) -> pd.DataFrame:
        """What to install, and why.

        Returns
        -------
        DataFrame
            One row for each chosen candidate, indexed by `name`, with these columns:

            - `measures`: the variable or expression that it reads.
            - `cost`: its price.
            - `replaces`: the installed sensor that it upgrades, if any.
            - `fails_without`: the names of the requirements that the design would miss without it.
            - `precision_without`: the design's precision without it, if that is defined.
        """
        frame = _as_frame(Purchase, self._reply.sensors).set_index("name")
        names = frame["fails_without"].map(lambda failures: [failure.name for failure in failures])
        return frame.assign(fails_without=names)

    @property
    def targets(self) -> pd.DataFrame:
        """Each requirement's sigma or detectable bias, at the operating point where it is worst.

        Returns
        -------
        DataFrame
            One row for each thing that a target asks for, indexed by `name`, with these columns:

            - `kind`: "sigma", "observable", "redundant" or "bias".
            - `after_loss`: whether it must also hold after the loss of any one sensor.
            - `limit`: the most that the figure may be; NaN if there is no limit.
            - `before`, `after`, `best`: the figure as the plant is, with the design, and with every candidate.
              It is NaN for an unobservable value or an undetectable bias, and `after` also if there is no design.
            - `met`: whether the design meets it.
        """
        rows = []
        for target in self._reply.targets:
            if target.after is None:
                limit = target.best.limit
                after = None
                met = False
            else:
                limit = target.after.limit
                after = target.after.value
                met = target.after.met
            before = target.before.value
            rows.append((target.name, target.kind, target.after_loss, limit, before, after, target.best.value, met))
        frame = pd.DataFrame(rows, columns=["name", "kind", "after_loss", "limit", "before", "after", "best", "met"])
        return frame.astype(dict.fromkeys(["limit", "before", "after", "best"], float)).set_index("name")

    @property
    def next_sensors(self) -> pd.DataFrame:
        """The candidates that would help if each alone were added to the plant as it is, best first.

        Returns
        -------
        DataFrame
            One row for each of them, indexed by `name`, with these columns:

            - `measures`: the variable or expression that it reads.
            - `cost`: its price.
            - `meets`: the names of the targets that it alone brings within their limits.
            - `gain`: the mean share of the targets' sigmas that it removes. A target that it makes observable
              counts as 1.
        """
        return _as_frame(NextSensor, self._reply.next_sensors).set_index("name")

    @property
    def front(self) -> pd.DataFrame:
        """The cheapest design for each of a series of precisions.

        Returns
        -------
        DataFrame
            It is empty unless the `front` option asks for it. The rows are numbered from the cheapest design to
            the most precise, and have these columns:

            - `cost`, `precision`, `chosen`, `removed`: as the attributes of these names, for that design.
            - `meets_targets`: whether it also meets the `max_sigma` limits, which the front is free to miss.
            - `proven_optimal`: whether it is proven that no cheaper design is as precise.
        """
        return _as_frame(FrontPoint, self._reply.front or [])

    def to_dict(self) -> dict[str, Any]:
        """Return the whole answer as plain data, ready for JSON.

        Returns
        -------
        dict
            The reply that `POST /design` gives. Beyond the attributes and tables, it has each requirement's worst
            point and worst losses, and the keys `objective`, `precision_of`, `candidates` and `evaluations`.
        """
        return self._reply.model_dump(mode="json")

    def _blocks(self) -> list[Block]:
        """Return the parts of the summary. The empty ones are not shown."""
        reply = self._reply
        removal = f"Remove {listing(reply.removed, _REMOVED_SHOWN)}." if reply.removed else ""
        return [
            f"{self._name}: {reply.message}",
            bullets("Warnings", reply.warnings),
            _purchases_table(reply),
            removal,
            _targets_table(reply),
            _next_sensors_table(reply),
            _front_table(reply),
        ]


def format_cost(cost: float) -> str:
    """Write `cost` with its cents if it has any, or to three digits if it is below 1."""
    if cost >= 1:
        return f"{cost:,.2f}".removesuffix(".00")
    return f"{cost:.3g}"


def format_precision(precision: float | None, precision_of: PrecisionReference) -> str:
    """Write `precision` as a percentage of the value or as a multiple of `max_sigma`, as `precision_of` says."""
    if precision is None:
        return "unknown"
    if precision_of == "value":
        return f"{100 * precision:.3g}%"
    return f"{precision:.3g} x max_sigma"


def _as_frame(model: type[BaseModel], rows: Sequence[BaseModel]) -> pd.DataFrame:
    """Make a table that has a column for each field of `model`, even if there are no rows."""
    return pd.DataFrame([dict(row) for row in rows], columns=list(model.model_fields))


def _purchases_table(reply: DesignReply) -> pd.DataFrame:
    """Make the summary's table of what to install, with what each sensor is needed for."""
    rows = []
    for purchase in reply.sensors:
        measures = purchase.measures
        if purchase.replaces:
            measures += f" (replaces {purchase.replaces})"
        failures = [f"{fail.name} {_format_figure(fail.kind, fail.standing)}" for fail in purchase.fails_without]
        if failures:
            without_it = listing(failures, _FAILURES_SHOWN)
        else:
            without_it = f"precision {format_precision(purchase.precision_without, reply.precision_of)}"
        rows.append((purchase.name, measures, format_cost(purchase.cost), without_it))
    return pd.DataFrame(rows, columns=["install", "measures", "cost", "without it"])


def _targets_table(reply: DesignReply) -> pd.DataFrame:
    """Make the summary's table of requirements. It names the worst points only if they are not all the same."""
    worst_points = {target.before.point for target in reply.targets} | {target.best.point for target in reply.targets}
    name_point = len(worst_points) > 1
    rows = []
    for target in reply.targets:
        before = _format_standing(target.kind, target.before, name_point)
        after = _format_standing(target.kind, target.after, name_point)
        best = _format_standing(target.kind, target.best, name_point)
        rows.append((target.name, _format_requirement(target), before, after, best))
    table = pd.DataFrame(rows, columns=["target", "asked", "before", "after", "with every candidate"])
    return table if reply.feasible else table.drop(columns="after")


def _next_sensors_table(reply: DesignReply) -> pd.DataFrame:
    """Make the summary's table of the best single sensors."""
    rows = []
    for sensor in reply.next_sensors[:_NEXT_SENSORS_SHOWN]:
        meets = listing(sensor.meets, _TARGETS_MET_SHOWN) or "-"
        rows.append((sensor.name, format_cost(sensor.cost), f"{sensor.gain:.1%}", meets))
    return pd.DataFrame(rows, columns=["best single next sensor", "cost", "sigma removed", "meets"])


def _front_table(reply: DesignReply) -> pd.DataFrame:
    """Make the summary's table of the front."""
    rows = []
    for point in reply.front or ():
        precision = format_precision(point.precision, reply.precision_of)
        meets_targets = "yes" if point.meets_targets else "no"
        proven = "yes" if point.proven_optimal else "no"
        rows.append((format_cost(point.cost), precision, len(point.chosen), meets_targets, proven))
    return pd.DataFrame(rows, columns=["front: cost", "precision", "sensors", "meets the targets", "proven"])


def _format_requirement(target: TargetReport) -> str:
    """Say what is asked, such as "sigma <= 2%, after a loss"."""
    limit = target.limit
    if isinstance(limit, dict):
        limit = f"{limit['percent']:g}% and {limit['absolute']:g}"

    text: str = target.kind
    if target.kind == "bias":
        text = f"bias of {limit} shows"
    elif target.kind == "sigma" and limit:
        text = f"sigma <= {limit}"
    if target.after_loss:
        text += ", after a loss"
    return text


def _format_standing(kind: RequirementKind, standing: Standing | None, name_point: bool) -> str:
    """Write one cell of the table of requirements, such as "1.7 (2.1%) at low load, too high"."""
    if standing is None:
        return "-"
    text = _format_figure(kind, standing)
    if name_point:
        text += f" at {standing.point}"
    if not standing.met and standing.value is not None:
        text += ", too high"
    return text


def _format_figure(kind: RequirementKind, standing: Standing) -> str:
    """Write a sigma or a detectable bias with its percentage, or a word if there is no number to show."""
    if kind == "redundant":
        return "redundant" if standing.met else "not redundant"
    if standing.value is None:
        return "unchecked" if kind == "bias" else "unobservable"
    if standing.percent is None:
        return f"{standing.value:.3g}"
    return f"{standing.value:.3g} ({standing.percent:.3g}%)"
