"""Writes results as the JSON that `reply` describes.

A long reply holds millions of numbers. They go from their arrays into byte templates, without an object
for each, and in pieces, so that it is never whole in memory. orjson writes NaN as null.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import orjson

from ..records import Codes, RecordNames, Records, SensorStatus, Status, VariableClass, ViewOptions, Word
from .advice import Suspect
from .quality import COVERAGE_95, sensor_quality

_NUMBERS_PER_PIECE = 20_000
_NOTHING = orjson.Fragment(b"{}")

Column = Any  # spans by names: an array, or words as encoded already


def encode_reply(
    catalogue: RecordNames, records: Records, view: ViewOptions, suspects: Sequence[Suspect]
) -> Iterator[bytes]:
    yield b'{"run":null,"results":['
    step, tables = max(1, _NUMBERS_PER_PIECE // len(catalogue.variables)), _Tables(catalogue)
    for first in range(0, len(records), step):
        spans = list(_spans(catalogue, records[first : first + step], view, tables))
        yield (b"," if first else b"") + orjson.dumps(spans)[1:-1]
    yield b'],"suspects":' + orjson.dumps([suspect._asdict() for suspect in suspects]) + b"}"


class _Tables:
    """Objects of objects, such as `variables`, for every span of a piece."""

    def __init__(self, catalogue: RecordNames) -> None:
        self._templates: dict[str, bytes] = {}
        uoms = catalogue.kpi_uom
        self._entries: dict[str, Mapping[str, dict[str, Any]]] = {
            "variables": {n: {"uom": uom} for n, uom in zip(catalogue.variables, catalogue.variable_uom, strict=True)},
            "sensors": {tag: {} for tag in catalogue.sensors},
            "kpis": {n: {"uom": uoms[n] or None} if n in uoms else {} for n in catalogue.kpis},
        }

    def __call__(self, table: str, columns: dict[str, Column], spans: int) -> list[orjson.Fragment]:
        entries = self._entries[table]
        if not entries:
            return [_NOTHING] * spans
        if table not in self._templates:
            slots = b",".join(b'"%s":%%s' % field.encode() for field in columns)
            self._templates[table] = b"{%s}" % b",".join(
                b"%s:{%s%s" % (_literal(name), slots, b"," + _literal(fixed)[1:] if fixed else b"}")
                for name, fixed in entries.items()
            )
        template, width = self._templates[table], len(columns) * len(entries)
        cells = [b""] * (spans * width)
        for at, column in enumerate(columns.values()):
            cells[at :: len(columns)] = column if isinstance(column, list) else _numbers(column)
        return [orjson.Fragment(template % tuple(cells[at : at + width])) for at in range(0, len(cells), width)]


def _literal(value: object) -> bytes:
    return orjson.dumps(value).replace(b"%", b"%%")


def _numbers(array: Any) -> list[bytes]:
    return orjson.dumps(np.ascontiguousarray(array).ravel(), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")


def _words(kind: type[Word], codes: Codes) -> list[bytes]:
    words: list[bytes] = np.array([orjson.dumps(member.name) for member in kind], object)[codes].ravel().tolist()
    return words


def _estimates(
    names: RecordNames, records: Records, view: ViewOptions, part: slice, value: Any, sigma: Any
) -> dict[str, Column]:
    columns = {"value": value, "sigma": sigma}
    if names.soft:
        columns |= {"soft_share": records.soft_share[:, part], "needs_soft": records.needs_soft[:, part]}
    return columns | ({"half_width_95": COVERAGE_95 * sigma} if view.detail else {})


def _spans(names: RecordNames, records: Records, view: ViewOptions, tables: _Tables) -> Iterator[dict[str, Any]]:
    count, named = len(records), len(names.variables)
    columns = _estimates(names, records, view, slice(named), records.value, records.sigma)
    variables = tables("variables", columns | {"class": _words(VariableClass, records.variable_class)}, count)
    kpis = tables("kpis", _estimates(names, records, view, slice(named, None), records.kpi, records.kpi_sigma), count)
    columns = {"measured": records.measured, "reconciled": records.reconciled, "test": records.test}
    columns["status"] = _words(SensorStatus, records.sensor_status)
    sensors = tables("sensors", columns | (sensor_quality(records, view.alpha) if view.detail else {}), count)

    imbalances: list[dict[str, Any]] = [{} for _ in range(count)]
    known = records.imbalance_sigma > 0
    parts = (records.imbalance, records.imbalance_sigma, records.imbalance_percent, records.imbalance_test)
    for at, balance, value, sigma, percent, test in zip(
        *(a.tolist() for a in (*np.nonzero(known), *(p[known] for p in parts))), strict=True
    ):
        imbalances[at][names.balances[balance]] = {"value": value, "sigma": sigma, "percent": percent, "test": test}

    solvers = records.solver
    for at, status in enumerate(Status.spell(records.status)):
        solved = status != "failed"
        span = {
            "id": records.id[at],
            "start": records.start[at],
            "end": records.end[at],
            "status": status,
            "message": records.message[at],
            "solver": solvers[at],
            "objective": float(records.objective[at]),
            "redundancy": int(records.redundancy[at]) if solved else None,
            "chi2_limit": float(records.chi2_limit[at]),
            "variables": variables[at] if solved else _NOTHING,
            "sensors": sensors[at] if solved else _NOTHING,
            "kpis": kpis[at] if solved else _NOTHING,
            "imbalances": imbalances[at],
            "gross_errors": [error._asdict() for error in records.gross_errors[at]],
            "undecided": [error._asdict() for error in records.undecided[at]],
            "warnings": records.warnings[at],
        }
        if view.detail:
            span["global_quality"] = span["objective"] / span["chi2_limit"]
        if view.strategy == "subset":
            span["explanations"] = [explanation._asdict() for explanation in records.explanations[at]]
        if view.strategy == "bayes":
            span["probabilities"] = dict(
                zip(names.faults, records.probability[at].astype(float).round(4).tolist(), strict=True)
            )
        if records.contributions[at] is not None:
            span["contributions"] = records.contributions[at]
        yield span
