"""One name's numbers through time. A span is one row, from which the database cuts the few bytes asked for."""

import math
import struct
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson
from pydantic import Field
from sqlalchemy import Connection, LargeBinary, case, func, select, tuple_

from recon import Results
from recon.errors import InputError, did_you_mean, listing
from recon.live.clock import micros
from recon.records import SensorStatus, Status
from recon.results.contents import contents_of

from .common import Missing, Period, document, keep_document, label, now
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


class _Place(NamedTuple):
    """Where a name's numbers are in a row, and what they mean."""

    first: int  # counting bytes from 1
    fields: list[str]
    uom: str | None
    words: dict[str, list[str]]  # for each field that holds a word's number


class Points:
    """A batch's rows, made before the store is locked. Their layout says all that it takes to read them."""

    def __init__(self, edition: Edition, results: Results) -> None:
        names, records = contents_of(results).names, contents_of(results).records
        uoms: dict[Kind, list[tuple[str, str | None]]] = {
            "variable": list(zip(names.variables, names.variable_uom, strict=True)),
            "sensor": list(zip(names.sensors, names.sensor_uom, strict=True)),
            "kpi": [(name, names.kpi_uom.get(name) or None) for name in names.kpis],
        }
        self._layout = orjson.dumps(
            {
                "groups": [{"kind": kind, "fields": fields, "names": uoms[kind]} for kind, fields in FIELDS.items()],
                "words": {"sensor_status": [status.name for status in SensorStatus]},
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
            groups = [group for layout in layouts.values() for group in layout["groups"] if group["kind"] == kind]
            known = list(dict.fromkeys(entry for group in groups for entry, _ in group["names"]))
            hint = did_you_mean(name, known) or f" There are {listing(known) or 'none'}."
            raise Missing(f"{kind}: these results have none named '{name[:200]}'.{hint}")
        rows = _rows(connection, asked, scope, places) if places else []

    items = [
        {"time": row.time, "run": row.id, "version": row.version, **row.span, **_read(row.numbers, places[row.layout])}
        for row in rows[: asked.limit]
    ]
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


def _place(layout: dict[str, Any], kind: Kind, name: str) -> _Place | None:
    first = 1
    for group in layout["groups"]:
        for entry, uom in group["names"]:
            if (group["kind"], entry) == (kind, name):
                return _Place(first, group["fields"], uom, layout["words"])
            first += 8 * len(group["fields"])
    return None


def _read(numbers: bytes, place: _Place) -> dict[str, Any]:
    item: dict[str, Any] = {"uom": place.uom}
    for field, number in zip(place.fields, struct.unpack_from(f"<{len(place.fields)}d", numbers), strict=True):
        words = place.words.get(field)
        item[field] = None if not math.isfinite(number) else words[int(number)] if words else number
    return item


def _rows(connection: Connection, asked: TrendQuery, scope: list[Any], places: dict[str, _Place]) -> list[Any]:
    first = case({digest: place.first for digest, place in places.items()}, value=points.c.layout)
    size = 8 * max(len(place.fields) for place in places.values())
    numbers = func.substr(points.c.numbers, first, size, type_=LargeBinary).label("numbers")
    query = (
        select(*points.c["number", "time", "version", "layout", "span"], runs.c.id, numbers)
        .outerjoin_from(points, runs)
        .where(*scope, points.c.layout.in_(places))
    )
    if asked.cursor:
        query = query.where(tuple_(points.c.time, points.c.number) > tuple(map(int, asked.cursor.split("_"))))
    return list(connection.execute(query.order_by(points.c.time, points.c.number).limit(asked.limit + 1)))
