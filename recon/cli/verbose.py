"""The flag --verbose, which shows recon's log on standard error."""

import logging
import sys
from typing import Annotated

import typer

_LINE = "%(asctime)s.%(msecs)03d %(name)s: %(message)s"


def _show_log(context: typer.Context, verbose: bool) -> bool:
    """Send all that the logger "recon" says to standard error, until the command ends."""
    if not verbose:
        return False
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(_LINE, "%H:%M:%S"))
    logger = logging.getLogger("recon")
    earlier_level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)

    def restore() -> None:
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)

    context.call_on_close(restore)
    return True


Verbose = Annotated[
    bool,
    typer.Option(
        "--verbose", callback=_show_log, help="Show each step, the solver's iterations and its restarts on stderr."
    ),
]
"""A command only has to declare it. The flag takes effect before the command runs."""
