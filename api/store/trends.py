"""One name's numbers through time. A span is one row, from which the database cuts the few bytes asked for."""

import math
import struct
from datetime import datetime
from typing import Any, Literal

import numpy as np
import orjson
from pydantic import Field
from sqlalchemy import Connection, LargeBinary, case, func, select, tuple_

from recon import Results
from recon.errors import InputError, did_you_mean, listing
from recon.results.records import SensorStatus, Status

from .common import Missing, Period, document, keep_document, label, micros, now
from .database import Store
from .flowsheets import Edition
from .tables import monitors, points, runs

Kind = Literal["variable", "sensor", "kpi"]
FIELDS: dict[Kind, tuple[str, ...]] = {
    "variable": ("value", "sigma"),
    "sensor": ("measured", "reconciled", "test", "sensor_status"),
    "kpi": ("value", "sigma"),
}


class TrendQuery(Period):
    flowsheet: str | None = Field(None, description="All stored runs on this flowsheet, in any of its versions.")
    run: str | None = None
    monitor: str | None = None
    variable: str | None = None
    sensor: str | None = None
    kpi: str | None = None
    limit: int = Field(10_000, ge=1, le=100_000)
    cursor: str | None = Field(None, pattern=r"^-?[0-9]{1,18}_[0-9]{1,18}$", description="The page before's `next`.")
    format: Literal["json", "csv"] = "json"


class Points:
    """A batch's rows, made before the store is locked."""

    def __init__(self, edition: Edition, results: Results) -> None:
        names, records = results._names, results._records
        self._layout = orjson.dumps(
            {
                "variable": list(zip(names.variables, names.variable_uom, strict=True)),
                "sensor": list(zip(names.sensors, names.sensor_uom, strict=True)),
                "kpi": [(name, names.kpi_uom.get(name) or None) for name in names.kpis],
                "sensor_status": {str(status.value): status.name for status in SensorStatus},
            }
        )
        groups = (
            (records.value, records.sigma),
            (records.measured, records.reconciled, records.test, records.sensor_status),
            (records.kpi, records.kpi_sigma),
        )
        numbers = np.hstack([np.stack(group, axis=2).reshape(len(records), -1) for group in groups]).astype("<f8")
        numbers[records.status == Status.failed] = np.nan
        self.statuses: list[str] = Status.spell(records.status).tolist()
        stored = now()
        self._rows = [
            {
                "flowsheet": edition.name,
                "version": edition.version,
                "time": micros(datetime.fromisoformat(start or end)) if start or end else stored,
                "span": {"span": id, "start": start, "end": end, "status": status},
                "numbers": row.tobytes(),
            }
            for id, start, end, status, row in zip(
                records.id, records.start, records.end, self.statuses, numbers, strict=True
            )
        ]

    def insert(self, connection: Connection, **owner: int) -> None:
        shared = owner | {"layout": keep_document(connection, self._layout)}
        connection.execute(points.insert(), [row | shared for row in self._rows])


def trend(store: Store, asked: TrendQuery) -> dict[str, Any]:
    kinds = [kind for kind in FIELDS if getattr(asked, kind) is not None]
    if len(kinds) != 1:
        raise InputError("Give one of `variable`, `sensor` and `kpi`, with its name.")
    kind, name = kinds[0], getattr(asked, kinds[0])
    with store.reading() as connection:
        scope = [*_scope(connection, asked), *asked.holds(points.c.time)]
        used = select(points.c.layout).where(*scope).distinct()
        layouts = {digest: orjson.loads(document(connection, digest)) for digest in connection.scalars(used).all()}
        places = {digest: place for digest, layout in layouts.items() if (place := _place(layout, kind, name))}
        if layouts and not places:
            known = list(dict.fromkeys(entry for layout in layouts.values() for entry, _ in layout[kind]))
            hint = did_you_mean(name, known) or f" There are {listing(known) or 'none'}."
            raise Missing(f"{kind}: these results have none named '{name[:200]}'.{hint}")
        rows = _rows(connection, asked, scope, places, 8 * len(FIELDS[kind])) if places else []

    items = []
    for row in rows[: asked.limit]:
        numbers = (n if math.isfinite(n) else None for n in struct.unpack(f"<{len(FIELDS[kind])}d", row.numbers))
        item = {"time": row.time, "run": row.id, "version": row.version, **row.span, "uom": places[row.layout][1]}
        item.update(zip(FIELDS[kind], numbers, strict=True))
        if item.get("sensor_status") is not None:
            item["sensor_status"] = layouts[row.layout]["sensor_status"][str(int(item["sensor_status"]))]
        items.append(item)
    times = np.datetime_as_string(np.array([item["time"] for item in items], "datetime64[us]"), timezone="UTC")
    for item, time in zip(items, times.tolist(), strict=True):
        item["time"] = time.replace(".000000", "")
    last = rows[asked.limit - 1] if len(rows) > asked.limit else None
    return {"kind": kind, "name": name, "items": items, "next": last and f"{last.time}_{last.number}"}


def _scope(connection: Connection, asked: TrendQuery) -> list[Any]:
    if [asked.flowsheet, asked.run, asked.monitor].count(None) != 2:
        raise InputError("Give one of `flowsheet`, `run` and `monitor`.")
    if asked.flowsheet is not None:
        return [points.c.flowsheet == label(asked.flowsheet), points.c.monitor.is_(None)]
    owner, key = ("run", runs.c.id) if asked.run is not None else ("monitor", monitors.c.name)
    given = label(getattr(asked, owner))
    if (number := connection.scalar(select(key.table.c.number).where(key == given))) is None:
        raise Missing(f"There is no {owner} '{given}'. GET /{owner}s lists them.")
    return [points.c[owner] == number]


def _place(layout: dict[str, Any], kind: Kind, name: str) -> tuple[int, str | None] | None:
    """Where a name's numbers start, counting bytes from 1, and its unit of measure."""
    first = 1
    for group, fields in FIELDS.items():
        for entry, uom in layout[group]:
            if group == kind and entry == name:
                return first, uom
            first += 8 * len(fields)
    return None


def _rows(
    connection: Connection, asked: TrendQuery, scope: list[Any], places: dict[str, tuple[int, str | None]], size: int
) -> list[Any]:
    first = case({digest: place[0] for digest, place in places.items()}, value=points.c.layout)
    numbers = func.substr(points.c.numbers, first, size, type_=LargeBinary).label("numbers")
    query = (
        select(*points.c["number", "time", "version", "layout", "span"], runs.c.id, numbers)
        .outerjoin_from(points, runs)
        .where(*scope, points.c.layout.in_(places))
    )
    if asked.cursor:
        query = query.where(tuple_(points.c.time, points.c.number) > tuple(map(int, asked.cursor.split("_"))))
    return list(connection.execute(query.order_by(points.c.time, points.c.number).limit(asked.limit + 1)))
