"""The tag name and unit of each value column."""

import re
from collections import Counter
from typing import NamedTuple

from .columns import Block
from .header import Header
from .layout import Layout
from .vocabulary import VALUE_HEADINGS, before_time_word, is_time_heading, key, split_unit


class Tag(NamedTuple):
    name: str
    heading: str
    uom: str = ""
    interpolation: str = ""


def name_columns(header: Header, layout: Layout) -> dict[int, Tag]:
    headings = {column: _heading(column, block, header, layout) for block in layout.blocks for column in block.values}
    headings |= {column: header.names[column] for column in layout.labels}
    # 'Pump (A)' and 'Pump (B)' keep their brackets, or they would become one tag.
    sharing = Counter(split_unit(heading)[0] for heading in set(headings.values()))
    tags = {}
    for column, heading in sorted(headings.items()):
        name, uom = split_unit(heading)
        tags[column] = Tag(
            (name if sharing[name] == 1 else heading) or f"column {column + 1}",
            heading,
            header.uom.get(column, uom),
            header.interpolation.get(column, ""),
        )
    return tags


def _heading(column: int, block: Block, header: Header, layout: Layout) -> str:
    heading = header.names[column]
    if block.stamp is None:
        return heading
    over_times = header.names[block.stamp.date]
    stem = before_time_word(over_times)
    if stem and (found := re.fullmatch(rf"{re.escape(stem)}[\s_.:-]+value ?y?\b(.*)", heading, re.IGNORECASE)):
        return stem + found[1]
    if heading and key(heading) not in VALUE_HEADINGS:
        return heading
    if column != block.values[0]:
        return header.above.get(column) or heading
    # The tag is then written over the block's times, or in the row above.
    if over_times and not is_time_heading(over_times) and (not heading or len(layout.blocks) > 1):
        return stem or over_times
    above = header.above.get(column) or header.above.get(block.stamp.date, "")
    return above if above and (len(layout.blocks) > 1 or " " not in above) else heading
