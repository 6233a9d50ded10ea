"""Turning the parsed columns of each layout into one series of samples per tag."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from recon.errors import InputError, listing

from .body import Body
from .grid import Flags, Integers, factorise, flags, lines_named, quoted
from .header import Header
from .layout import Layout
from .options import ReadOptions
from .quality import implied_scheme, poor_quality
from .samples import Samples, interpret, select
from .tags import Tag, name_columns
from .vocabulary import tidy

_MARKER = re.compile(r"\$RT_\w+\$", re.IGNORECASE)
_OUTAGES = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")


class Series(NamedTuple):
    tag: Tag
    block: int
    rows: Integers
    """The rows of the body that the samples come from."""
    samples: Samples


def _poor(
    body: Body, column: int, rows: Integers, header: Header, layout: Layout, options: ReadOptions
) -> Flags | None:
    poor = [
        flags(pc.is_in(pc.utf8_lower(body.text[number].take(rows)), pa.array([str(word).lower(), str(int(word))])))
        for number, word in layout.verdicts.items()
    ]
    if column in layout.quality:
        heading = header.names[layout.quality[column]]
        scheme = options.quality or implied_scheme(heading, header.names)
        poor.append(poor_quality(body.text[layout.quality[column]].take(rows), body.lines[rows], heading, scheme))
    return np.logical_or.reduce(poor) if poor else None


def _places(body: Body, rows: Integers, column: int) -> pa.Array:
    """Each row's place, as the start of a tag's name."""
    return pc.replace_substring_regex(body.text[column].take(rows), "(.)$", r"\1.")


def _by_name(names: pa.Array) -> dict[str, Integers]:
    """Where each name occurs."""
    codes, spellings = factorise(names)
    merged, distinct = factorise(pa.array(map(tidy, spellings), pa.string()))
    codes = merged[codes]
    return dict(
        zip(distinct, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1]), strict=True)
    )


def column_series(
    body: Body, kept: list[Integers], header: Header, layout: Layout, options: ReadOptions
) -> Iterator[Series]:
    """The tags of a wide table or of blocks, in file order. `kept` has each block's rows of data."""
    blocks = {column: number for number, block in enumerate(layout.blocks) for column in block.values}
    groups: dict[str, Integers] = {}
    if layout.places:
        groups = _by_name(pc.binary_join_element_wise(*(_places(body, kept[0], n) for n in layout.places), ""))
    for column, tag in name_columns(header, layout).items():
        block = blocks.get(column, 0)
        rows = kept[block]
        if column in layout.labels:
            text = [cell or None for cell in body.text[column].take(rows).to_pylist()]
            if tag.heading or any(text):
                yield Series(tag, block, rows, Samples(np.full(len(rows), np.nan), np.zeros(len(rows), bool), text))
            continue
        parsed = select(body.pop(column), rows)
        if not tag.heading and not len(parsed.words) and np.isnan(parsed.values).all():
            continue
        poor = _poor(body, column, rows, header, layout, options)
        for place, at in (groups or {"": np.arange(len(rows))}).items():
            own = rows[at] if groups else rows
            samples = interpret(select(parsed, at), None if poor is None else poor[at], options)
            if len(layout.blocks) > 1 and len(layout.blocks[block].values) == 1:
                _reject_empty(samples)
            uom = _only_unit(tag.name, body, own, layout.units.get(column)) or tag.uom or "%" * parsed.percent
            yield Series(tag._replace(name=place + tag.name, uom=uom), block, own, samples)


def long_series(
    body: Body, rows: Integers, header: Header, layout: Layout, options: ReadOptions, notes: list[str]
) -> Iterator[Series]:
    assert layout.tag is not None
    column = layout.values[0]
    parsed = body.pop(column)
    names = body.text[layout.tag].take(rows)
    for number in reversed(layout.places):
        longer = pc.if_else(
            pc.equal(names, ""), "", pc.binary_join_element_wise(_places(body, rows, number), names, "")
        )
        if len(pc.unique(longer)) > len(pc.unique(names)):
            names = longer
            notes.append(f"Names repeat under '{header.names[number]}', so that goes before each, with a point.")
    found = _by_name(names)
    poor = _poor(body, column, rows, header, layout, options)
    if "" in found:
        unnamed = rows[found.pop("")]
        if body.has_number[unnamed].any():
            raise InputError(f"Line {body.lines[unnamed[body.has_number[unnamed]][0]]} has a value but no tag name.")
    markers = {name: found.pop(name) for name in list(found) if _MARKER.fullmatch(name)}
    outages = {name: rows[at] for name, at in markers.items() if name.upper() in _OUTAGES}
    for name, at in outages.items():
        notes.append(f"{name} on {lines_named(body.lines[at])} marks an outage of every tag.")
    for name, at in found.items():
        own = rows[at]
        samples = interpret(select(parsed, own), None if poor is None else poor[at], options)
        _reject_empty(samples)
        uom = _only_unit(name, body, own, layout.units.get(column))
        series = Series(Tag(name, name, uom), 0, own, samples)
        for marker, marked in outages.items():
            series = _with_outage(series, marked, marker)
        yield series


def _reject_empty(samples: Samples) -> None:
    # Where a tag has its own times, a time without a value is a sample that failed.
    if samples.text is None:
        samples.reject(np.isnan(samples.values), "empty")


def _only_unit(tag: str, body: Body, rows: Integers, column: int | None) -> str:
    if column is None:
        return ""
    cells = body.text[column].take(rows)
    units = pc.unique(cells.filter(flags(pc.not_equal(cells, "")))).to_pylist()
    if len({unit.casefold() for unit in units}) > 1:
        raise InputError(f"Tag {quoted(tag)} has values in {listing(units)}. Export it in one unit.")
    return str(units[0]) if units else ""


def _with_outage(series: Series, rows: Integers, reason: str) -> Series:
    samples = series.samples
    if samples.text is not None:
        return series
    at = np.searchsorted(series.rows, rows)
    samples.values = np.insert(samples.values, at, np.nan)
    samples.bad = np.insert(samples.bad, at, True)
    samples.rejected[reason] += len(rows)
    return series._replace(rows=np.insert(series.rows, at, rows))
