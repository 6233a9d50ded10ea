"""What lies behind a `Result` or `Results`: the arrays, their names, and the suspects that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..gross_errors.over_time.suspects import Finding, find_suspects
from ..records import RecordNames, Records, ViewOptions
from .advice import Suspect, describe
from .encoding import encode_reply
from .text import Summarised


@dataclass(eq=False)
class Contents:
    names: RecordNames
    records: Records
    view: ViewOptions

    @cached_property
    def findings(self) -> list[Finding]:
        if self.view.strategy == "none":
            return []
        with np.errstate(all="ignore"):
            return find_suspects(self.names, self.records, self.view.alpha)

    @cached_property
    def suspects(self) -> list[Suspect]:
        return describe(self.findings, self.names, self.records)

    def json(self) -> Iterator[bytes]:
        """The reply of `POST /reconcile`, piece by piece."""
        return encode_reply(self.names, self.records, self.view, self.suspects)


class Reconciled(Summarised):
    """Users see tables of it; the rest of recon asks `contents_of`."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self._names, self._records = contents, contents.names, contents.records


def contents_of(reconciled: Reconciled) -> Contents:
    return reconciled._contents
