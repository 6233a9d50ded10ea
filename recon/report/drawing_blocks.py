"""The drawing as a block of a page, in which the reader can search for a part and select it."""

from collections.abc import Collection
from concurrent.futures import Executor

from ..drawing.parts import FlowsheetParts, split_into_parts
from ..drawing.span import DrawnSpan
from ..drawing.svg import draw_plant
from ..errors import listing
from ..flowsheet import Flowsheet, plant_of
from .blocks import Aside, InteractiveDrawing, PageBlock, build_or_explain
from .part_details import PartDetails
from .snapshots import StudySpan
from .variance_shares import VarianceShares, find_variance_shares
from .wording import describe_balances, fault_phrase


def drawing_blocks(
    flowsheet: Flowsheet,
    span: DrawnSpan | None = None,
    *,
    new_sensors: Collection[str] = (),
    variance_shares: VarianceShares | None = None,
) -> list[PageBlock]:
    """Draw a flowsheet, with the details of each of its parts.

    Parameters
    ----------
    flowsheet : Flowsheet
        The flowsheet to draw.
    span : DrawnSpan, optional
        The values and suspects to show.
    new_sensors : collection of str, optional
        The tags to mark as added by a design.
    variance_shares : dict of dict, optional
        By variable, the readings on which it rests.

    Returns
    -------
    list of PageBlock
        The drawing, or a sentence that says why there is none.
    """
    plant = plant_of(flowsheet)
    drawing = draw_plant(plant, span, new_sensors)
    if not drawing.svg:
        return [Aside(drawing.note)]
    parts = split_into_parts(plant)
    details = PartDetails(plant, span, variance_shares or {})
    block = InteractiveDrawing(
        svg=drawing.svg,
        legend=drawing.note,
        details=[details.describe(part) for part in [*parts.drawn, parts.other]],
        part_of_name=_search_index(parts),
    )
    return [block]


def study_span_blocks(flowsheet: Flowsheet, span: StudySpan, workers: int | Executor) -> list[PageBlock]:
    """Draw one span of a study, and find the readings on which each of its values rests.

    Parameters
    ----------
    flowsheet : Flowsheet
        The study's flowsheet.
    span : StudySpan
        The span to draw.
    workers : int or Executor
        Where to reconcile it again, as for `Flowsheet.reconcile`.

    Returns
    -------
    list of PageBlock
        A paragraph on its balances, and the drawing. If the second reconciliation fails, a last sentence says so.
    """
    variance_shares: VarianceShares = {}

    def find_shares() -> list[PageBlock]:
        variance_shares.update(find_variance_shares(flowsheet, span, workers))
        return []

    failure_blocks = build_or_explain("The breakdown by reading", find_shares)

    paragraph = f"{span.period}. {describe_balances(span.result)}"
    pooled = listing(fault_phrase(name, plant_of(flowsheet)) for name in span.result.pooled)
    if pooled:
        paragraph += f" But the spans together cast doubt on {pooled}, which these values do not allow for."
    drawing = drawing_blocks(flowsheet, span.result, variance_shares=variance_shares)
    return [paragraph, *drawing, *failure_blocks]


def _search_index(parts: FlowsheetParts) -> dict[str, int]:
    """Return the number of the part to which each name leads. A sensor of several parts leads to the first."""
    part_of_name: dict[str, int] = {}
    for number, part in enumerate(parts.drawn):
        for name in [part.name, *part.sensors]:
            part_of_name.setdefault(name, number)

    # What has no box can be reached only by a search, so its variables are listed too.
    other_number = len(parts.drawn)
    for tag in parts.other.sensors:
        part_of_name.setdefault(tag, other_number)
    for name in parts.other.variables:
        part_of_name[name] = other_number
    return part_of_name
