"""What lies behind a `Result` or `Results`: the arrays, their names, and the suspects that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..gross_errors.over_time.suspects import Finding, find_suspects
from ..records import RecordNames, Records, ViewOptions
from .advice import Suspect, describe_suspects
from .encoding import encode_reply
from .text import Summarised


@dataclass(eq=False)
class Contents:
    """The records of some spans, with all that it takes to show them."""

    names: RecordNames
    records: Records
    view: ViewOptions

    @cached_property
    def findings(self) -> list[Finding]:
        """What the spans together say of each fault. There are none if no faults were sought."""
        if self.view.strategy == "none":
            return []
        with np.errstate(all="ignore"):
            return find_suspects(self.names, self.records, self.view.alpha)

    @cached_property
    def suspects(self) -> list[Suspect]:
        """The findings in words."""
        return describe_suspects(self.findings, self.names, self.records)

    def json(self) -> Iterator[bytes]:
        """Return the reply of `POST /reconcile`, piece by piece."""
        return encode_reply(self.names, self.records, self.view, self.suspects)


class Reconciled(Summarised):
    """The base of `Result` and `Results`. Users see its tables, and the rest of recon asks `contents_of`."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._names = contents.names
        self._records = contents.records


def contents_of(reconciled: Reconciled) -> Contents:
    """Return what lies behind a result. This is for the rest of recon, and not for users."""
    return reconciled._contents
