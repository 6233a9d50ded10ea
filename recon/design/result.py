"""A design study's result."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pydantic import BaseModel

from ..errors import InputError, listing
from ..flowsheet import Flowsheet
from ..results.text import Block, Summarised, bullets
from .reply import DesignReply, FrontPoint, Kind, NextSensor, Purchase, Standing, TargetReport

_NEXT_SHOWN = 5


class SensorDesign(Summarised):
    """What to install, and what that achieves. If no design meets the targets, `cost` is None."""

    def __init__(self, name: str, reply: DesignReply, flowsheet: Flowsheet | None) -> None:
        self._name, self._reply, self._flowsheet = name, reply, flowsheet
        self.feasible, self.cost, self.chosen, self.removed = reply.feasible, reply.cost, reply.chosen, reply.removed
        self.proven_optimal, self.lower_bound, self.precision = reply.proven_optimal, reply.lower_bound, reply.precision
        self.verified, self.timed_out, self.unattainable = reply.verified, reply.timed_out, reply.unattainable
        self.message, self.warnings = reply.message, reply.warnings

    @property
    def flowsheet(self) -> Flowsheet:
        """The plant with the design in it."""
        if self._flowsheet is None:
            raise InputError(f"There is no design to make a flowsheet of. {self.message}")
        return self._flowsheet

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes that flowsheet as a .json or .yaml file."""
        self.flowsheet.save(path)

    @property
    def sensors(self) -> pd.DataFrame:
        """What to install, and the targets that fail without each."""
        frame = _frame(Purchase, self._reply.sensors).set_index("name")
        return frame.assign(fails_without=frame["fails_without"].map(lambda failures: [f.name for f in failures]))

    @property
    def targets(self) -> pd.DataFrame:
        """Each requirement's sigma or detectable bias at its worst point; NaN where there is none."""
        rows = [
            (
                target.name,
                target.kind,
                target.after_loss,
                (target.after or target.best).limit,
                *(case and case.value for case in (target.before, target.after, target.best)),
                bool(target.after and target.after.met),
            )
            for target in self._reply.targets
        ]
        frame = pd.DataFrame(rows, columns=["name", "kind", "after_loss", "limit", "before", "after", "best", "met"])
        return frame.astype(dict.fromkeys(["limit", "before", "after", "best"], float)).set_index("name")

    @property
    def next_sensors(self) -> pd.DataFrame:
        """The candidates that help by themselves, best first."""
        return _frame(NextSensor, self._reply.next_sensors).set_index("name")

    @property
    def front(self) -> pd.DataFrame:
        """Cost against precision. Empty unless the `front` option asks for it."""
        return _frame(FrontPoint, self._reply.front or [])

    def to_dict(self) -> dict[str, Any]:
        """The reply that `POST /design` gives."""
        return self._reply.model_dump(mode="json")

    def _blocks(self) -> list[Block]:
        reply, several = self._reply, len({case.point for t in self._reply.targets for case in (t.before, t.best)}) > 1
        install = [
            (s.name, s.measures + (f" (replaces {s.replaces})" if s.replaces else ""), money(s.cost), self._reason(s))
            for s in reply.sensors
        ]
        targets = [
            (t.name, _asked(t), *(_shown(t.kind, case, several) for case in (t.before, t.after, t.best)))
            for t in reply.targets
        ]
        ranked = [
            (sensor.name, money(sensor.cost), f"{sensor.gain:.1%}", listing(sensor.meets, 3) or "-")
            for sensor in reply.next_sensors[:_NEXT_SHOWN]
        ]
        front = [
            (money(p.cost), self._precision(p.precision), len(p.chosen), _yes(p.meets_targets), _yes(p.proven_optimal))
            for p in reply.front or ()
        ]
        return [
            f"{self._name}: {reply.message}",
            bullets("Warnings", reply.warnings),
            pd.DataFrame(install, columns=["install", "measures", "cost", "without it"]),
            f"Remove {listing(reply.removed, 100)}." * bool(reply.removed),
            pd.DataFrame(targets, columns=["target", "asked", "before", "after", "with every candidate"]).drop(
                columns=[] if reply.feasible else ["after"]
            ),
            pd.DataFrame(ranked, columns=["best single next sensor", "cost", "sigma removed", "meets"]),
            pd.DataFrame(front, columns=["front: cost", "precision", "sensors", "meets the targets", "proven"]),
        ]

    def _precision(self, precision: float | None) -> str:
        return worded_precision(precision, self._reply.precision_of == "value")

    def _reason(self, sensor: Purchase) -> str:
        failures = [f"{f.name} {_figure(f.kind, f.standing)}" for f in sensor.fails_without]
        return listing(failures, 2) or f"precision {self._precision(sensor.precision_without)}"


def money(cost: float) -> str:
    return f"{cost:,.2f}".removesuffix(".00") if cost >= 1 else f"{cost:.3g}"


def worded_precision(precision: float | None, of_values: bool) -> str:
    if precision is None:
        return "unknown"
    return f"{100 * precision:.3g}%" if of_values else f"{precision:.3g} x max_sigma"


def _frame(shape: type[BaseModel], rows: Sequence[BaseModel]) -> pd.DataFrame:
    return pd.DataFrame([dict(row) for row in rows], columns=list(shape.model_fields))


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"


def _asked(target: TargetReport) -> str:
    limit = target.limit
    size = "{percent:g}% and {absolute:g}".format(**limit) if isinstance(limit, dict) else limit
    wording = {"sigma": f"sigma <= {size}" if size else "sigma", "bias": f"bias of {size} shows"}
    return wording.get(target.kind, target.kind) + ", after a loss" * target.after_loss


def _figure(kind: Kind, case: Standing) -> str:
    if kind == "redundant":
        return "redundant" if case.met else "not redundant"
    if case.value is None:
        return "unchecked" if kind == "bias" else "unobservable"
    return f"{case.value:.3g}" + (f" ({case.percent:.3g}%)" if case.percent is not None else "")


def _shown(kind: Kind, case: Standing | None, several_points: bool) -> str:
    if case is None:
        return "-"
    missed = not case.met and case.value is not None
    return _figure(kind, case) + f" at {case.point}" * several_points + ", too high" * missed
