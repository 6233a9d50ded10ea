"""The drawing and the state of the balances, for a span that is given as a dict."""

from collections.abc import Collection, Mapping
from typing import Any

from ..drawing.span import DrawnSpan
from ..flowsheet import Flowsheet
from .drawing_blocks import drawing_blocks
from .wording import describe_balances


def sheet(flowsheet: Flowsheet, span: Mapping[str, Any] | None = None, new: Collection[str] = ()) -> Any:  # OLD-NAME
    """Call `drawing_blocks` with a span that is given as a dict."""
    return drawing_blocks(flowsheet, DrawnSpan.model_validate(span) if span else None, new_sensors=new)


def verdict(span: Mapping[str, Any]) -> str:  # OLD-NAME
    """Call `describe_balances` with a span that is given as a dict."""
    return describe_balances(DrawnSpan.model_validate(span))
