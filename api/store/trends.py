"""The numbers of one variable, sensor or KPI through time.

Each reconciled span is one row of the table `points`. Its column `numbers` holds all of the span's results, as
little-endian doubles, with NaN for what is unknown:

    value, sigma                                 for each variable, then
    measured, reconciled, test, sensor_status    for each sensor, then
    value, sigma                                 for each KPI.

A *layout* is a stored document that spells this order out, with the names and their units. A row is always read by its
own layout, so a trend can cross versions of a flowsheet, or of recon. To read a trend, the name is looked up in each
layout, and the database cuts just those few bytes out of each row.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
import orjson
from pydantic import Field
from sqlalchemy import Column, ColumnElement, Connection, LargeBinary, case, func, select, tuple_

from recon import Results
from recon.arrays import Floats
from recon.errors import InputError, did_you_mean, listing
from recon.live.clock import timestamp_of
from recon.records import SensorStatus, Status
from recon.results.contents import contents_of

from .database import Store
from .documents import load_document, save_document
from .errors import NotFound
from .flowsheets import NamedFlowsheet
from .paging import DEFAULT_TABLE_ROWS, MAX_TABLE_ROWS, AnyRow, Period, TablePage
from .tables import monitors, points, runs
from .values import MAX_LABEL_LENGTH, as_label, now

TrendKind = Literal["variable", "sensor", "kpi"]
# The numbers that each kind of name has in a row. `_numbers_of` must write them in this order.
FIELDS: dict[TrendKind, tuple[str, ...]] = {
    "variable": ("value", "sigma"),
    "sensor": ("measured", "reconciled", "test", "sensor_status"),
    "kpi": ("value", "sigma"),
}
_BYTES_PER_NUMBER = 8
# A trend is in order of time, which is not that of its rows. So a cursor is the last point's time and row number.
_CURSOR_PATTERN = r"^-?[0-9]{1,18}_[0-9]{1,18}$"


class TrendQuery(Period):
    """The query parameters that choose a trend: one place to look, one name, and a page."""

    flowsheet: str | None = Field(None, description="All stored runs on this flowsheet, in any of its versions.")
    run: str | None = Field(None, description="The stored run with this id.")
    monitor: str | None = Field(None, description="The monitor of this name.")
    variable: str | None = None
    sensor: str | None = None
    kpi: str | None = None
    limit: int = Field(DEFAULT_TABLE_ROWS, ge=1, le=MAX_TABLE_ROWS, description="The most points on a page.")
    cursor: str | None = Field(None, pattern=_CURSOR_PATTERN, description="The page before's `next`.")
    format: Literal["json", "csv"] = "json"


class TrendPage(TablePage):
    """One page of a trend, as `GET /trend` gives it."""

    kind: TrendKind
    name: str


class _NameGroup(TypedDict):
    """The part of a layout for one kind of name."""

    kind: TrendKind
    fields: Sequence[str]  # the numbers that each name has
    names: list[tuple[str, str | None]]  # each name and its unit of measure, in the order of the row


class _RowLayout(TypedDict):
    """A layout, as its JSON document holds it."""

    groups: list[_NameGroup]  # in the order of the row
    words: dict[str, list[str]]  # for each field whose number stands for a word, the words by number


class _NameLocation(NamedTuple):
    """Where one name's numbers are in the rows of one layout, and what they mean."""

    first_byte: int  # counted from 1, as SQL does
    fields: Sequence[str]
    uom: str | None
    words: dict[str, list[str]]  # as in the layout


class TrendRows:
    """The rows of the table `points` for some results. They are made before the store is locked.

    Parameters
    ----------
    named : NamedFlowsheet
        The flowsheet that gave the results.
    results : Results
        The results, with one row to come for each span.

    Attributes
    ----------
    statuses : list of str
        Each span's status.
    """

    def __init__(self, named: NamedFlowsheet, results: Results) -> None:
        records = contents_of(results).records
        self.statuses: list[str] = Status.words(records.status).tolist()
        self._layout_json = orjson.dumps(_layout_of(results))
        self._rows: list[dict[str, Any]] = []

        spans = zip(records.id, records.start, records.end, self.statuses, _numbers_of(results), strict=True)
        stored_at = now()
        for span_id, start, end, status, numbers in spans:
            span_time = start or end
            row = {
                "flowsheet": named.name,
                "version": named.version,
                "time": timestamp_of(datetime.fromisoformat(span_time)) if span_time else stored_at,
                "span": {"span": span_id, "start": start, "end": end, "status": status},
                "numbers": numbers.tobytes(),
            }
            self._rows.append(row)

    def insert(self, connection: Connection, *, run: int | None = None, monitor: int | None = None) -> None:
        """Write the rows and their layout.

        Parameters
        ----------
        connection : Connection
            A write transaction.
        run, monitor : int, optional
            The row number of the run, or else of the monitor, to which the rows belong. They are deleted with it.
        """
        shared = {"run": run, "monitor": monitor, "layout": save_document(connection, self._layout_json)}
        connection.execute(points.insert(), [row | shared for row in self._rows])


def _layout_of(results: Results) -> _RowLayout:
    """Return the layout of the rows for some results."""
    names = contents_of(results).names
    names_and_uoms: dict[TrendKind, list[tuple[str, str | None]]] = {
        "variable": list(zip(names.variables, names.variable_uom, strict=True)),
        "sensor": list(zip(names.sensors, names.sensor_uom, strict=True)),
        "kpi": [(name, names.kpi_uom.get(name) or None) for name in names.kpis],
    }
    groups = [_NameGroup(kind=kind, fields=fields, names=names_and_uoms[kind]) for kind, fields in FIELDS.items()]
    return _RowLayout(groups=groups, words={"sensor_status": [status.name for status in SensorStatus]})


def _numbers_of(results: Results) -> Floats:
    """Return the rows' numbers, as an array of shape (spans, 2 * variables + 4 * sensors + 2 * KPIs)."""
    records = contents_of(results).records
    fields_by_kind = (
        (records.value, records.sigma),
        (records.measured, records.reconciled, records.test, records.sensor_status),
        (records.kpi, records.kpi_sigma),
    )
    blocks = []
    for fields in fields_by_kind:
        block = np.stack(fields, axis=2)  # (spans, names, fields)
        blocks.append(block.reshape(len(records), -1))
    numbers = np.hstack(blocks).astype("<f8")
    numbers[records.status == Status.failed] = np.nan
    return numbers


def read_trend(store: Store, query: TrendQuery) -> TrendPage:
    """Return one page of a trend.

    Parameters
    ----------
    store : Store
        The store.
    query : TrendQuery
        Which trend, and which page.

    Returns
    -------
    TrendPage
        The points, in order of time. Spans whose results lack the name are left out.

    Raises
    ------
    InputError
        Unless the query gives exactly one name, and exactly one of a flowsheet, a run and a monitor.
    NotFound
        If there is no such run or monitor, or there are results and none of them has the name.
    """
    kinds = [kind for kind in FIELDS if getattr(query, kind) is not None]
    if len(kinds) != 1:
        raise InputError("Give one of `variable`, `sensor` and `kpi`, with its name.")
    kind = kinds[0]
    name = getattr(query, kind)

    with store.connect() as connection:
        conditions = _owner_conditions(connection, query) + query.time_conditions(points.c.time)
        locations = _locate_in_layouts(connection, conditions, kind, name)
        rows = _fetch_rows(connection, query, conditions, locations) if locations else []

    cursor = None
    if len(rows) > query.limit:
        rows = rows[: query.limit]
        cursor = f"{rows[-1].time}_{rows[-1].number}"
    return TrendPage(kind=kind, name=name, items=_points_of(rows, locations), next=cursor)


def _owner_conditions(connection: Connection, query: TrendQuery) -> list[ColumnElement[bool]]:
    """Return the SQL conditions for the points of the flowsheet's runs, the run or the monitor that a query names."""
    given = [owner for owner in (query.flowsheet, query.run, query.monitor) if owner is not None]
    if len(given) != 1:
        raise InputError("Give one of `flowsheet`, `run` and `monitor`.")
    key = as_label(given[0])
    if query.flowsheet is not None:
        return [points.c.flowsheet == key, points.c.monitor.is_(None)]
    if query.run is not None:
        return [points.c.run == _row_number(connection, "run", runs.c.id, key)]
    return [points.c.monitor == _row_number(connection, "monitor", monitors.c.name, key)]


def _row_number(connection: Connection, noun: str, column: Column[str], key: str) -> int:
    """Return the number of the run or monitor that has `key` in `column`."""
    number: int | None = connection.scalar(select(column.table.c.number).where(column == key))
    if number is None:
        raise NotFound(f"There is no {noun} '{key}'. GET /{noun}s lists them.")
    return number


def _locate_in_layouts(
    connection: Connection, conditions: list[ColumnElement[bool]], kind: TrendKind, name: str
) -> dict[str, _NameLocation]:
    """Find a name in the layouts of the points that meet some conditions. The keys are the layouts' digests."""
    digests = connection.scalars(select(points.c.layout).where(*conditions).distinct()).all()
    layouts = {digest: orjson.loads(load_document(connection, digest)) for digest in digests}
    locations = {}
    for digest, layout in layouts.items():
        location = _locate(layout, kind, name)
        if location is not None:
            locations[digest] = location

    if layouts and not locations:
        known = _names_in(layouts.values(), kind)
        hint = did_you_mean(name, known) or f" There are {listing(known) or 'none'}."
        raise NotFound(f"{kind}: these results have none named '{name[:MAX_LABEL_LENGTH]}'.{hint}")
    return locations


def _locate(layout: _RowLayout, kind: TrendKind, wanted: str) -> _NameLocation | None:
    """Find a name in one layout."""
    first_byte = 1
    for group in layout["groups"]:
        for name, uom in group["names"]:
            if group["kind"] == kind and name == wanted:
                return _NameLocation(first_byte=first_byte, fields=group["fields"], uom=uom, words=layout["words"])
            first_byte += _BYTES_PER_NUMBER * len(group["fields"])
    return None


def _names_in(layouts: Iterable[_RowLayout], kind: TrendKind) -> list[str]:
    """Return the names of one kind that some layouts hold, each once."""
    names: list[str] = []
    for layout in layouts:
        for group in layout["groups"]:
            if group["kind"] == kind:
                names.extend(name for name, _ in group["names"])
    return list(dict.fromkeys(names))


def _fetch_rows(
    connection: Connection,
    query: TrendQuery,
    conditions: list[ColumnElement[bool]],
    locations: dict[str, _NameLocation],
) -> list[AnyRow]:
    """Return a page's rows and, if there is one, the next row. Their `numbers` start with those of the name."""
    first_bytes = {digest: location.first_byte for digest, location in locations.items()}
    first_byte = case(first_bytes, value=points.c.layout)
    byte_count = _BYTES_PER_NUMBER * max(len(location.fields) for location in locations.values())
    numbers = func.substr(points.c.numbers, first_byte, byte_count, type_=LargeBinary).label("numbers")

    point_columns = points.c["number", "time", "version", "layout", "span"]
    statement = (
        select(*point_columns, runs.c.id, numbers)
        .outerjoin_from(points, runs)  # a monitor's points have no run
        .where(*conditions, points.c.layout.in_(locations))
        .order_by(points.c.time, points.c.number)
        .limit(query.limit + 1)
    )
    if query.cursor:
        time, number = query.cursor.split("_")
        statement = statement.where(tuple_(points.c.time, points.c.number) > (int(time), int(number)))
    return list(connection.execute(statement))


def _points_of(rows: list[AnyRow], locations: dict[str, _NameLocation]) -> list[dict[str, Any]]:
    """Return each row as a point of the reply."""
    times = np.array([row.time for row in rows], "datetime64[us]")  # (points,)
    iso_times = np.datetime_as_string(times, timezone="UTC").tolist()
    return [
        {
            "time": iso_time.replace(".000000", ""),
            "run": row.id,
            "version": row.version,
            **row.span,
            **_decode(row.numbers, locations[row.layout]),
        }
        for row, iso_time in zip(rows, iso_times, strict=True)
    ]


def _decode(packed: bytes, location: _NameLocation) -> dict[str, Any]:
    """Return a name's unit and its fields, from the bytes that were cut out of one row."""
    decoded: dict[str, Any] = {"uom": location.uom}
    numbers = struct.unpack_from(f"<{len(location.fields)}d", packed)
    for field, number in zip(location.fields, numbers, strict=True):
        words = location.words.get(field)
        if not math.isfinite(number):
            decoded[field] = None
        elif words:
            decoded[field] = words[int(number)]
        else:
            decoded[field] = number
    return decoded
