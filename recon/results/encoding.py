"""Writes results as the JSON that `reply` describes.

A long reply holds millions of numbers, so no Python object is made for each. A table such as `variables` has the
same keys in every span. Its JSON is written once as a template,

    {"feed.flow":{"value":%s,"sigma":%s,"uom":"t/h"}, ...}

and orjson encodes each array in one call, to fill the slots. It writes NaN as null. The reply is made in pieces of
a few spans, so that it is never whole in memory.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
import orjson

from ..arrays import Floats
from ..gross_errors.strategy_names import AVERAGING_STRATEGIES, EXPLAINING_STRATEGIES
from ..records import CodedWord, Codes, RecordNames, Records, SensorStatus, Status, VariableClass, ViewOptions
from .advice import Suspect
from .quality import COVERAGE_95, quality_of_sensors

_VALUES_PER_PIECE = 20_000  # spans times variables; a piece then takes a few megabytes
_PROBABILITY_DECIMALS = 4  # more than the sampler knows, but few enough to hide the noise of float32
_EMPTY_OBJECT = orjson.Fragment(b"{}")

FieldValues = npt.NDArray[Any] | list[bytes]
"""One field of a table in every span: an array of shape (spans, rows), or its cells in that order, as JSON."""


def encode_reply(
    names: RecordNames, records: Records, view: ViewOptions, suspects: Sequence[Suspect]
) -> Iterator[bytes]:
    """Write the reply of `POST /reconcile`.

    Parameters
    ----------
    names : RecordNames
        The names along the records' second axes.
    records : Records
        The spans.
    view : ViewOptions
        They decide which optional fields there are.
    suspects : sequence of Suspect
        The faults over all the spans.

    Yields
    ------
    bytes
        Pieces which, joined, are one JSON object.
    """
    encoder = _SpanEncoder(names, view)
    spans_per_piece = max(1, _VALUES_PER_PIECE // len(names.variables))
    yield b'{"run":null,"results":['
    for first in range(0, len(records), spans_per_piece):
        separator = b"," if first else b""
        spans = encoder.encode(records[first : first + spans_per_piece])
        yield separator + _without_brackets(orjson.dumps(spans))
    yield b'],"suspects":' + orjson.dumps([suspect._asdict() for suspect in suspects]) + b"}"


class _TableEncoder:
    """Writes an object of objects for each span.

    Parameters
    ----------
    constants_by_row : dict of dict
        Each row's name, with those of its fields that are the same in every span.
    """

    def __init__(self, constants_by_row: Mapping[str, dict[str, Any]]) -> None:
        self._constants_by_row = constants_by_row
        self._template: bytes | None = None

    def encode(self, fields: Mapping[str, FieldValues], span_count: int) -> list[orjson.Fragment]:
        """Return each span's table as JSON. Every call must give the same fields."""
        if not self._constants_by_row:
            return [_EMPTY_OBJECT] * span_count
        if self._template is None:
            self._template = self._make_template(list(fields))
        cells_per_span = len(fields) * len(self._constants_by_row)
        cells = [b""] * (span_count * cells_per_span)
        for index, values in enumerate(fields.values()):
            cells[index :: len(fields)] = values if isinstance(values, list) else _encode_numbers(values)
        return [
            orjson.Fragment(self._template % tuple(cells[first : first + cells_per_span]))
            for first in range(0, len(cells), cells_per_span)
        ]

    def _make_template(self, fields: list[str]) -> bytes:
        slots = b",".join(b'"%s":%%s' % field.encode() for field in fields)
        rows = []
        for name, constants in self._constants_by_row.items():
            members = slots
            if constants:
                members += b"," + _without_brackets(_template_literal(constants))
            rows.append(b"%s:{%s}" % (_template_literal(name), members))
        return b"{%s}" % b",".join(rows)


class _SpanEncoder:
    """Turns one flowsheet's records into the objects of the reply's `results`."""

    def __init__(self, names: RecordNames, view: ViewOptions) -> None:
        self._names = names
        self._view = view
        variable_uom = zip(names.variables, names.variable_uom, strict=True)
        self._variables = _TableEncoder({name: {"uom": uom} for name, uom in variable_uom})
        self._sensors = _TableEncoder({tag: {} for tag in names.sensors})
        kpi_constants: dict[str, dict[str, Any]] = {name: {} for name in names.kpis}
        for name in names.kpis:
            if name in names.kpi_uom:
                kpi_constants[name]["uom"] = names.kpi_uom[name] or None
        self._kpis = _TableEncoder(kpi_constants)

    def encode(self, records: Records) -> list[dict[str, Any]]:
        """Return an object for each span, ready for orjson."""
        variables = self._variables.encode(self._variable_fields(records), len(records))
        sensors = self._sensors.encode(self._sensor_fields(records), len(records))
        kpi_fields = self._estimate_fields(records, records.kpi, records.kpi_sigma, self._names.kpi_columns)
        kpis = self._kpis.encode(kpi_fields, len(records))
        imbalances = self._imbalances(records)
        solvers = records.solver
        spans = []
        for index, status in enumerate(Status.words(records.status)):
            solved = status != "failed"
            span = {
                "id": records.id[index],
                "start": records.start[index],
                "end": records.end[index],
                "status": status,
                "message": records.message[index],
                "solver": solvers[index],
                "objective": float(records.objective[index]),
                "redundancy": int(records.redundancy[index]) if solved else None,
                "chi2_limit": float(records.chi2_limit[index]),
                "variables": variables[index] if solved else _EMPTY_OBJECT,
                "sensors": sensors[index] if solved else _EMPTY_OBJECT,
                "kpis": kpis[index] if solved else _EMPTY_OBJECT,
                "imbalances": imbalances[index],
                "gross_errors": [error._asdict() for error in records.gross_errors[index]],
                "undecided": [error._asdict() for error in records.undecided[index]],
                "warnings": records.warnings[index],
            }
            self._add_optional_keys(span, records, index)
            spans.append(span)
        return spans

    def _add_optional_keys(self, span: dict[str, Any], records: Records, index: int) -> None:
        if self._view.detail:
            span["global_quality"] = span["objective"] / span["chi2_limit"]
        if self._view.strategy in EXPLAINING_STRATEGIES:
            span["explanations"] = [explanation._asdict() for explanation in records.explanations[index]]
        if self._view.strategy in AVERAGING_STRATEGIES:
            probabilities = records.probability[index].astype(float).round(_PROBABILITY_DECIMALS)
            span["probabilities"] = dict(zip(self._names.faults, probabilities.tolist(), strict=True))
        if records.contributions[index] is not None:
            span["contributions"] = records.contributions[index]

    def _estimate_fields(
        self, records: Records, value: Floats, sigma: Floats, soft_columns: slice
    ) -> dict[str, FieldValues]:
        """Return the fields that variables and KPIs have in common."""
        fields: dict[str, FieldValues] = {"value": value, "sigma": sigma}
        if self._names.soft:
            fields["soft_share"] = records.soft_share[:, soft_columns]
            fields["needs_soft"] = records.needs_soft[:, soft_columns]
        if self._view.detail:
            fields["half_width_95"] = COVERAGE_95 * sigma
        return fields

    def _variable_fields(self, records: Records) -> dict[str, FieldValues]:
        fields = self._estimate_fields(records, records.value, records.sigma, self._names.variable_columns)
        fields["class"] = _encode_words(VariableClass, records.variable_class)
        return fields

    def _sensor_fields(self, records: Records) -> dict[str, FieldValues]:
        fields: dict[str, FieldValues] = {
            "measured": records.measured,
            "reconciled": records.reconciled,
            "test": records.test,
            "status": _encode_words(SensorStatus, records.sensor_status),
        }
        if self._view.detail:
            fields |= quality_of_sensors(records, self._view.alpha)._asdict()
        return fields

    def _imbalances(self, records: Records) -> list[dict[str, Any]]:
        """Return each span's imbalances. They get no template, since spans differ in which ones are known."""
        known = records.imbalance_sigma > 0
        spans, balances = np.nonzero(known)
        entries = zip(
            spans.tolist(),
            balances.tolist(),
            records.imbalance[known].tolist(),
            records.imbalance_sigma[known].tolist(),
            records.imbalance_percent[known].tolist(),
            records.imbalance_test[known].tolist(),
            strict=True,
        )
        names = self._names.balances
        by_span: list[dict[str, Any]] = [{} for _ in range(len(records))]
        for span, balance, value, sigma, percent, test in entries:
            by_span[span][names[balance]] = {"value": value, "sigma": sigma, "percent": percent, "test": test}
        return by_span


def _without_brackets(json: bytes) -> bytes:
    """Return the members of a JSON array or object."""
    return json[1:-1]


def _template_literal(value: object) -> bytes:
    """Return JSON that is safe inside a % template."""
    return orjson.dumps(value).replace(b"%", b"%%")


def _encode_numbers(array: npt.NDArray[Any]) -> list[bytes]:
    json = orjson.dumps(np.ascontiguousarray(array).ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    return _without_brackets(json).split(b",")


def _encode_words(kind: type[CodedWord], codes: Codes) -> list[bytes]:
    json_by_code = np.array([orjson.dumps(member.name) for member in kind], object)
    words: list[bytes] = json_by_code[codes].ravel().tolist()
    return words
