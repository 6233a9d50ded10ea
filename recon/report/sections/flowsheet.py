"""The section "Flowsheet": the drawing, with the values of one span."""

from collections.abc import Iterator

from ...pipeline.result import Run
from ..blocks import PageBlock
from ..drawing_blocks import drawing_blocks, study_span_blocks
from ..snapshots import default_span, study_span


def flowsheet_blocks(run: Run) -> Iterator[PageBlock]:
    """Yield the section "Flowsheet" of a study."""
    position = default_span(run)
    if position is None:
        yield "No span was reconciled, so there are no values. The overview says what to change."
        yield from drawing_blocks(run.flowsheet)
    else:
        yield from study_span_blocks(run.flowsheet, study_span(run, position), workers=0)
