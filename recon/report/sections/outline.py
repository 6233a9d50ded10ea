"""The sections of a study's report, the most pressing first."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from ...pipeline.result import Run
from ..blocks import PageBlock, Section, build_or_explain
from ..series import Timeline
from .data_profile import profile_blocks
from .decisions import decision_blocks
from .flowsheet import flowsheet_blocks
from .health import health_blocks
from .overview import overview_blocks
from .results import result_blocks
from .tag_trends import trend_blocks


class _PlannedSection(NamedTuple):
    name: str  # stands in addresses, and in the archives that the service has stored
    title: str
    build: Callable[[], Iterable[PageBlock]]


def build_sections(run: Run) -> list[Section]:
    """Build the sections of a study's report. One that fails ends in a sentence that says so."""
    timeline = Timeline.of(run)
    outline = [
        _PlannedSection("overview", "Overview", partial(overview_blocks, run, timeline)),
        _PlannedSection("flowsheet", "Flowsheet", partial(flowsheet_blocks, run)),
        _PlannedSection("trends", "Trends", partial(trend_blocks, run, timeline)),
        _PlannedSection("health", "Sensor health", partial(health_blocks, run, timeline)),
        _PlannedSection("regimes", "Regimes and costs", partial(decision_blocks, run, timeline)),
        _PlannedSection("profile", "Data profile", partial(profile_blocks, run)),
        _PlannedSection("results", "Results", partial(result_blocks, run)),
    ]
    sections = []
    for planned in outline:
        blocks = build_or_explain(f"The section '{planned.title}'", planned.build)
        sections.append(Section(planned.name, planned.title, blocks))
    return sections
