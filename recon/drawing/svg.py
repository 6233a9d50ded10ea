"""The drawing itself. It carries its own looks, so that it is the same in a page, a notebook and a file."""

import os
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from html import escape
from pathlib import Path

from ..errors import InputError
from ..model.plant import Plant
from .labels import ASSUMED, CLASSES, NEW, SUSPECT, Label, Span, blamed_in, label, parts_of
from .layout import Point, arrange

MOST_STREAMS = 400
_LINE, _LETTER, _LONGEST = 14, 6.9, 30
_INK = {"plain": "#1c2733", "sensor": "#1f5f9e", "suspect": "#b3261e", "new": "#17703f", "closed": "#7c8792"}
_FILL = {"suspect": "#fdeeec", "new": "#e9f6ee", "closed": "#f3f4f6", "unknown": "#fff8e6"}
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, repr=False)
class Drawing:
    """A flowsheet as SVG, which shows in a notebook. If it cannot be drawn, `svg` is empty and `note` says why."""

    svg: str
    note: str
    """The legend."""

    def save(self, path: str | os.PathLike[str]) -> None:
        if not self.svg:
            raise InputError(self.note)
        Path(path).write_text(self.svg, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Drawing: {self.note}>"

    def _repr_html_(self) -> str:
        return f'<div style="overflow:auto;max-height:48rem">{self.svg}</div><p>{escape(self.note)}</p>'


def draw(plant: Plant, span: Span | None = None, new: Collection[str] = ()) -> Drawing:
    """With a span's flows and suspects, and with the sensors in `new` marked."""
    topology, span = plant.topology, span or {}
    if not topology.units:
        return Drawing("", "This flowsheet has only variables and equations. Give it `units` to have it drawn.")
    if len(topology.streams) > MOST_STREAMS:
        return Drawing(
            "", f"With {len(topology.streams):,} streams it is too large to draw; the limit is {MOST_STREAMS}."
        )
    units, suspects = len(topology.units), blamed_in(span)
    soft = {tag for tag, is_soft in zip(plant.instruments.tags, plant.instruments.soft, strict=True) if is_soft}
    labels = [label(part, plant, span, suspects, new, soft) for part in parts_of(plant)[:-1]]
    boxes = [_box(own, at < units) for at, own in enumerate(labels)]
    layout = arrange(units, tuple(zip(topology.source.tolist(), topology.target.tolist(), strict=True)), boxes)
    lines = [
        _stream(units + at, route, layout.across, name in plant.temporary, labels[units + at].state == "closed")
        for at, (name, route) in enumerate(zip(topology.streams, layout.routes, strict=True))
    ]
    shapes = [_shape(at, own, layout.centres[at], boxes[at], at < units) for at, own in enumerate(labels)]
    width, height = layout.size
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}" '
        f'height="{height:.0f}" style="background:#fff" font-family="system-ui,sans-serif" font-size="11" '
        f'text-anchor="middle" role="group" aria-label="{_text(plant.document.name)}">{"".join(lines + shapes)}</svg>'
    )
    return Drawing(svg, _legend(plant, labels))


def _legend(plant: Plant, labels: list[Label]) -> str:
    marks, uom = {own.value[:1] for own in labels}, plant.document.uom.flow
    styles = {style for own in labels for _, style in own.tags}
    entries = [f"Flows{f' in {uom}' if uom else ''} ± their 95% interval"] * any(own.value for own in labels)
    entries += [f"{mark} {meaning}" for mark, meaning in (*CLASSES.values(), ASSUMED) if mark in marks]
    entries += [f"{SUSPECT} suspect in this span"] * ("suspect" in styles) + [f"{NEW} new sensor"] * ("new" in styles)
    entries += ["dashed: temporary"] * bool(plant.temporary)
    return " · ".join(entries)


def _rows(own: Label) -> list[tuple[str, str]]:
    rows = [(own.name, "name"), *[(own.value, "value")] * bool(own.value), *own.tags]
    half = _LONGEST // 2
    return [
        (text if len(text) <= _LONGEST or style == "value" else f"{text[:half]}…{text[1 - half :]}", style)
        for text, style in rows
    ]


def _box(own: Label, is_unit: bool) -> Point:
    def letters(text: str) -> float:
        return sum(1.7 if unicodedata.east_asian_width(c) in "WF" else 1.15 if c.isupper() else 1 for c in text)

    rows = _rows(own)
    width = (
        _LETTER * max(letters(text) for text, _ in rows) * (1.08 if is_unit or own.state in ("suspect", "new") else 1)
    )
    return (max(64, width + 20), _LINE * len(rows) + 16) if is_unit else (width + 12, _LINE * len(rows) + 6)


def _shape(number: int, own: Label, centre: Point, box: Point, is_unit: bool) -> str:
    (x, y), (width, height), rows = centre, box, _rows(own)
    marked = own.state in ("suspect", "new")
    fill = _FILL.get(own.state, "#dde7f1" if is_unit else "#fff")
    stroke = _INK[own.state] if marked else "#56708a" if is_unit else "#d3dae1"
    texts = "".join(
        f'<text x="{x:.0f}" y="{y + _LINE * (at - len(rows) / 2) + 11:.0f}" '
        f'fill="{_INK["closed" if own.state == "closed" else style if style in _INK else "plain"]}"'
        + ' font-weight="600"' * (style in ("suspect", "new") or (is_unit and style == "name"))
        + f">{_text(text)}</text>"
        for at, (text, style) in enumerate(rows)
    )
    return (
        f'<g class="part {own.state}" data-part="{number}"><title>{_text(own.name)}</title>'
        f'<rect x="{x - width / 2:.0f}" y="{y - height / 2:.0f}" width="{width:.0f}" height="{height:.0f}" '
        f'rx="{2 if is_unit else 8}" fill="{fill}" stroke="{stroke}" stroke-width="{2 if marked else 1}"/>{texts}</g>'
    )


def _stream(number: int, route: list[Point], across: bool, temporary: bool, closed: bool) -> str:
    path = "M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*route[0], *route[1])
    for (x0, y0), (x1, y1), (x2, y2) in zip(route[1::2], route[2::2], route[3::2], strict=False):
        x, y = (x0 + x1) / 2, (y0 + y1) / 2
        bends = (x, y0, x, y1) if across else (x0, y, x1, y)
        path += "C{:.0f} {:.0f} {:.0f} {:.0f} {:.0f} {:.0f}L{:.0f} {:.0f}".format(*bends, x1, y1, x2, y2)
    (x, y), axis = route[-1], 0 if across else 1
    back = -8 if route[-1][axis] > route[0][axis] else 8
    head = f"l{back} -3.5v7z" if across else f"l-3.5 {back}h7z"
    colour, dashes = "#c5cbd2" if closed else "#66788a", ' stroke-dasharray="5 4"' * temporary
    return (
        f'<g class="line" data-part="{number}" stroke="{colour}" fill="{colour}">'
        f'<path d="{path}" fill="none" stroke-width="1.3"{dashes}/><path d="M{x:.0f} {y:.0f}{head}"/></g>'
    )


def _text(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text))
