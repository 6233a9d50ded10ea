"""Results as the JSON of `POST /reconcile`. The schemas describe it; plain dicts build it, for speed."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from .records import Catalogue, Records, SensorStatus, Status, VariableClass
from .suspects import rank_suspects

_NUMBERS_PER_PIECE = 20_000


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Estimate(_Part):
    value: float | None
    sigma: float | None


class Reliance(Estimate):
    """These two are there only if the flowsheet has soft sensors."""

    soft_share: float | None = Field(None, description="The share of the variance that comes from soft sensors.")
    needs_soft: bool = Field(False, description="It could not be known without them.")


class KpiResult(Reliance):
    uom: str | None = Field(None, description="Only for a KPI that a unit reports.")


class VariableResult(Reliance):
    uom: str | None
    class_: Literal["redundant", "nonredundant", "observable", "unobservable", "fixed"] = Field(alias="class")


class SensorResult(_Part):
    measured: float | None
    reconciled: float | None
    test: float | None
    status: Literal["ok", "eliminated", "missing", "out_of_range", "undefined", "soft"]


class Imbalance(Estimate):
    percent: float | None


class Fault(_Part):
    kind: Literal["bias", "assumption"]
    name: str
    size: float | None
    sigma: float | None
    test: float | None
    equivalent_to: list[str]


class SpanResult(_Part):
    id: str
    start: datetime | None
    end: datetime | None
    status: Literal["consistent", "corrected", "inconsistent", "unchecked", "failed"]
    message: str | None
    solver: Literal["gauss-newton", "ipopt"] | None
    objective: float | None
    redundancy: int | None
    chi2_limit: float | None
    variables: dict[str, VariableResult]
    sensors: dict[str, SensorResult]
    kpis: dict[str, KpiResult]
    imbalances: dict[str, Imbalance]
    gross_errors: list[Fault]
    undecided: list[Fault]
    warnings: list[str]


class SuspectResult(_Part):
    name: str
    share: float
    equivalent_to: list[str]
    soft: bool = Field(False, description="An assumption, not an instrument. Only if there are soft sensors.")


class Reply(_Part):
    run: str | None
    results: list[SpanResult]
    suspects: list[SuspectResult]


def reply_json(catalogue: Catalogue, records: Records) -> Iterator[bytes]:
    """The reply in pieces, so that a long one is never whole in memory. orjson writes NaN as null."""
    yield b'{"run":null,"results":['
    step = max(1, _NUMBERS_PER_PIECE // len(catalogue.variables))
    for first in range(0, len(records), step):
        spans = list(_span_dicts(catalogue, records[first : first + step]))
        yield (b"," if first else b"") + orjson.dumps(spans)[1:-1]
    suspects = [
        s._asdict() | ({"soft": s.name in catalogue.soft} if catalogue.soft else {}) for s in rank_suspects(records)
    ]
    yield b'],"suspects":' + orjson.dumps(suspects) + b"}"


def _span_dicts(names: Catalogue, records: Records) -> Iterator[dict[str, Any]]:
    variables = _by_span(records.value, records.sigma, VariableClass.spell(records.variable_class))
    sensors = _by_span(records.measured, records.reconciled, records.test, SensorStatus.spell(records.sensor_status))
    kpis = _by_span(records.kpi, records.kpi_sigma)
    imbalances = _by_span(records.imbalance, records.imbalance_sigma, records.imbalance_percent)
    solvers = records.solver
    for at, status in enumerate(Status.spell(records.status)):
        solved = status != "failed"
        span: dict[str, Any] = {
            "id": records.id[at],
            "start": records.start[at],
            "end": records.end[at],
            "status": status,
            "message": records.message[at],
            "solver": solvers[at],
            "objective": float(records.objective[at]),
            "redundancy": int(records.redundancy[at]) if solved else None,
            "chi2_limit": float(records.chi2_limit[at]),
            "variables": {
                name: {"value": value, "sigma": sigma, "uom": uom, "class": kind}
                for name, uom, value, sigma, kind in zip(
                    names.variables, names.variable_uom, *variables[at], strict=True
                )
                if solved
            },
            "sensors": {
                tag: {"measured": measured, "reconciled": reconciled, "test": test, "status": state}
                for tag, measured, reconciled, test, state in zip(names.sensors, *sensors[at], strict=True)
                if solved
            },
            "kpis": {
                name: {"value": value, "sigma": sigma}
                for name, value, sigma in zip(names.kpis, *kpis[at], strict=True)
                if solved
            },
            "imbalances": {
                name: {"value": value, "sigma": sigma, "percent": percent}
                for name, value, sigma, percent in zip(names.balances, *imbalances[at], strict=True)
                if sigma > 0
            },
            "gross_errors": [error._asdict() for error in records.gross_errors[at]],
            "undecided": [error._asdict() for error in records.undecided[at]],
            "warnings": records.warnings[at],
        }
        for name, uom in names.kpi_uom.items() if solved else ():
            span["kpis"][name]["uom"] = uom or None
        if names.soft and solved:
            estimates = [*span["variables"].values(), *span["kpis"].values()]
            shares, needs = records.soft_share[at].tolist(), records.needs_soft[at].tolist()
            for estimate, share, needed in zip(estimates, shares, needs, strict=True):
                estimate.update(soft_share=share, needs_soft=needed)
        yield span


def _by_span(*arrays: Any) -> list[tuple[Any, ...]]:
    return list(zip(*(array.tolist() for array in arrays), strict=True))
