"""The SVG of one box and of one stream. All lengths are in pixels.

The looks are attributes and not a style sheet, so that a drawing is the same in a page, a notebook and a file.
"""

import re
import unicodedata
from html import escape

from .labels import BoxLabel, TextLine
from .layout import BoxSize, Position

FONT_SIZE = 11  # the sizes of text below are for this font size
_LINE_HEIGHT = 14
_BASELINE = 11  # from the top of a line to the foot of its letters
_LONGEST_TEXT = 30  # characters; a longer name would widen its whole layer

# The reader's font is not known here, so the width of a text is estimated, on the generous side.
_LETTER_WIDTH = 6.9
_CAPITAL_FACTOR = 1.15
_EAST_ASIAN_FACTOR = 1.7
_BOLD_FACTOR = 1.08

# A unit has more room round its text than a stream has, and squarer corners, so that it stands out as equipment.
_UNIT_PADDING = BoxSize(width=20, height=16)
_STREAM_PADDING = BoxSize(width=12, height=6)
_MIN_UNIT_WIDTH = 64  # room for a few streams side by side, however short its name is
_UNIT_CORNER_RADIUS = 2
_STREAM_CORNER_RADIUS = 8

_ARROW_LENGTH = 8
_ARROW_WIDTH = 7

_PLAIN_INK = "#1c2733"
_CLOSED_INK = "#7c8792"
_INK_OF_STYLE = {"sensor": "#1f5f9e", "suspect": "#b3261e", "new": "#17703f"}
_FILL_OF_STATE = {"suspect": "#fdeeec", "new": "#e9f6ee", "closed": "#f3f4f6", "unknown": "#fff8e6"}
_UNIT_FILL = "#dde7f1"
_UNIT_OUTLINE = "#56708a"
_STREAM_FILL = "#fff"
_STREAM_OUTLINE = "#d3dae1"
_OPEN_LINE = "#66788a"
_CLOSED_LINE = "#c5cbd2"

_HIGHLIGHTED = ("suspect", "new")  # the states of boxes, and the styles of lines, that are drawn bold
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def box_size(label: BoxLabel, *, is_unit: bool) -> BoxSize:
    """Return the size of the box that holds the label of a unit or of a stream."""
    lines = _text_lines(label)
    width = _LETTER_WIDTH * max(_width_in_letters(line.text) for line in lines)
    if is_unit or label.state in _HIGHLIGHTED:
        width *= _BOLD_FACTOR
    height = _LINE_HEIGHT * len(lines)
    if is_unit:
        return BoxSize(max(_MIN_UNIT_WIDTH, width + _UNIT_PADDING.width), height + _UNIT_PADDING.height)
    return BoxSize(width + _STREAM_PADDING.width, height + _STREAM_PADDING.height)


def box_svg(part_number: int, label: BoxLabel, centre: Position, size: BoxSize, *, is_unit: bool) -> str:
    """Return the SVG of a box with its text.

    Parameters
    ----------
    part_number : int
        The position among the drawn parts, by which a page finds the part's details.
    label : BoxLabel
        The text.
    centre : Position
        The middle of the box.
    size : BoxSize
        As `box_size` gives it.
    is_unit : bool
        False for the box of a stream.

    Returns
    -------
    str
        One `g` element.
    """
    fill = _FILL_OF_STATE.get(label.state, _UNIT_FILL if is_unit else _STREAM_FILL)
    radius = _UNIT_CORNER_RADIUS if is_unit else _STREAM_CORNER_RADIUS
    if label.state in _HIGHLIGHTED:
        outline = _INK_OF_STYLE[label.state]
        outline_width = 2
    else:
        outline = _UNIT_OUTLINE if is_unit else _STREAM_OUTLINE
        outline_width = 1
    left = centre.x - size.width / 2
    top = centre.y - size.height / 2
    return (
        f'<g class="part {label.state}" data-part="{part_number}">'
        f"<title>{escape_xml(label.name)}</title>"
        f'<rect x="{left:.0f}" y="{top:.0f}" width="{size.width:.0f}" height="{size.height:.0f}" '
        f'rx="{radius}" fill="{fill}" stroke="{outline}" stroke-width="{outline_width}"/>'
        f"{_text_svg(label, centre, is_unit)}</g>"
    )


def stream_svg(part_number: int, route: list[Position], *, left_to_right: bool, temporary: bool, closed: bool) -> str:
    """Return the SVG of a stream's line and arrowhead.

    Parameters
    ----------
    part_number : int
        The same as that of the stream's box.
    route : list of Position
        Pairs of points between which it runs straight. A curve joins each pair to the next.
    left_to_right : bool
        False if the drawing runs downwards.
    temporary : bool
        Whether to draw it dashed.
    closed : bool
        Whether to draw it pale.

    Returns
    -------
    str
        One `g` element.
    """
    colour = _CLOSED_LINE if closed else _OPEN_LINE
    dashes = ' stroke-dasharray="5 4"' if temporary else ""
    return (
        f'<g class="line" data-part="{part_number}" stroke="{colour}" fill="{colour}">'
        f'<path d="{_line_path(route, left_to_right)}" fill="none" stroke-width="1.3"{dashes}/>'
        f'<path d="{_arrowhead_path(route, left_to_right)}"/></g>'
    )


def escape_xml(text: str) -> str:
    """Return a user's text so that it holds no markup, and no character that XML forbids."""
    return escape(_NOT_XML.sub("\ufffd", text))


def _text_lines(label: BoxLabel) -> list[TextLine]:
    """Return all lines of a box, with long names shortened. A flow is never shortened."""
    lines = [TextLine(_shorten(label.name), "name")]
    if label.flow:
        lines.append(TextLine(label.flow, "value"))
    for line in label.sensor_lines:
        lines.append(TextLine(_shorten(line.text), line.style))
    return lines


def _shorten(text: str) -> str:
    """Leave out the middle of a long text, since tags often differ only at their ends."""
    if len(text) <= _LONGEST_TEXT:
        return text
    half = _LONGEST_TEXT // 2
    return f"{text[:half]}…{text[1 - half :]}"


def _width_in_letters(text: str) -> float:
    return sum(map(_relative_width, text))


def _relative_width(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":  # wide, or full width
        return _EAST_ASIAN_FACTOR
    if character.isupper():
        return _CAPITAL_FACTOR
    return 1


def _text_svg(label: BoxLabel, centre: Position, is_unit: bool) -> str:
    """Return a `text` element for each line of a box."""
    lines = _text_lines(label)
    elements = []
    for row, line in enumerate(lines):
        y = centre.y + _LINE_HEIGHT * (row - len(lines) / 2) + _BASELINE
        ink = _CLOSED_INK if label.state == "closed" else _INK_OF_STYLE.get(line.style, _PLAIN_INK)
        is_bold = line.style in _HIGHLIGHTED or (is_unit and line.style == "name")
        weight = ' font-weight="600"' if is_bold else ""
        elements.append(f'<text x="{centre.x:.0f}" y="{y:.0f}" fill="{ink}"{weight}>{escape_xml(line.text)}</text>')
    return "".join(elements)


def _line_path(route: list[Position], left_to_right: bool) -> str:
    """Return the path of straight pieces, joined by S-shaped cubic Bézier curves."""
    path = f"M{_coordinates(route[0])}L{_coordinates(route[1])}"
    for piece in range(2, len(route), 2):
        curve_start = route[piece - 1]
        curve_end = route[piece]
        if left_to_right:
            halfway = (curve_start.x + curve_end.x) / 2
            controls = [Position(halfway, curve_start.y), Position(halfway, curve_end.y)]
        else:
            halfway = (curve_start.y + curve_end.y) / 2
            controls = [Position(curve_start.x, halfway), Position(curve_end.x, halfway)]
        path += f"C{_coordinates(*controls, curve_end)}L{_coordinates(route[piece + 1])}"
    return path


def _arrowhead_path(route: list[Position], left_to_right: bool) -> str:
    """Return the path of a triangle whose tip is at the end of the route."""
    start = route[0]
    tip = route[-1]
    runs_forward = tip.x > start.x if left_to_right else tip.y > start.y
    to_base = -_ARROW_LENGTH if runs_forward else _ARROW_LENGTH
    to_corner = -_ARROW_WIDTH / 2
    if left_to_right:
        return f"M{_coordinates(tip)}l{to_base} {to_corner}v{_ARROW_WIDTH}z"
    return f"M{_coordinates(tip)}l{to_corner} {to_base}h{_ARROW_WIDTH}z"


def _coordinates(*points: Position) -> str:
    return " ".join([f"{point.x:.0f} {point.y:.0f}" for point in points])
