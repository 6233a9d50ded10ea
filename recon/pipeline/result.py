"""What a study found."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property, partial
from typing import Any, BinaryIO, TypeVar

import orjson
import pandas as pd

from ..costs.find import find_costs
from ..costs.result import Costs
from ..errors import InputError, listing
from ..flowsheet import Flowsheet, plant_of
from ..history import History, Prepared, Spans, Steadiness
from ..history.account import Statistics, advise, summarise
from ..history.timing import roughly, spell
from ..hybrids.fit import fit_hybrid
from ..hybrids.result import Hybrid
from ..model.expressions import names_in
from ..regimes.find import find_regimes
from ..regimes.result import Regimes
from ..results.many import Results
from ..results.text import Block, Summarised, blocks_of, bullets, counted
from .study import Study

Found = TypeVar("Found")


@dataclass(eq=False, repr=False)
class Run(Summarised):
    """A finished study, with what each step made."""

    flowsheet: Flowsheet
    study: Study
    """With the defaults filled in. Given again, it repeats the run."""
    raw: History
    prepared: Prepared
    """The tags that the flowsheet or the study names, in their sensors' units."""
    steadiness: Steadiness
    spans: Spans
    results: Results
    """One for each of `spans`. Empty if nothing was steady."""
    warnings: list[str]
    _refusals: dict[str, list[str]] = field(default_factory=dict, init=False)

    @property
    def shutdown(self) -> "pd.Series[bool]":
        return self.prepared.shutdown

    @property
    def steady(self) -> "pd.Series[bool]":
        return self.steadiness.steady

    @cached_property
    def statistics(self) -> Statistics:
        return summarise(self.prepared, self.steadiness, self.spans)

    @cached_property
    def regimes(self) -> Regimes | None:
        """Sought even if the study has no such section. None if the spans cannot show any; `advice` then says why."""
        return self._attempt("regimes", lambda: find_regimes(self, self.study.regimes))

    @cached_property
    def costs(self) -> Costs | None:
        """None without a `costs` section, or if the spans cannot support it."""
        return self._attempt("costs", partial(find_costs, self, model)) if (model := self.study.costs) else None

    @cached_property
    def hybrids(self) -> dict[str, Hybrid]:
        """By target, those of the study's `hybrids` that could be fitted."""
        fits = {
            target: self._attempt(f"hybrids.{target}", partial(fit_hybrid, self, target, **options.model_dump()))
            for target, options in self.study.hybrids.items()
        }
        return {target: fit for target, fit in fits.items() if fit}

    @property
    def advice(self) -> list[str]:
        """What to do, most pressing first."""
        history = advise(self.prepared, self.steadiness, self.spans)
        return [*self._on_switches(), *self.results.advice, *history, *self.warnings, *self._on_decisions()]

    def to_dict(self) -> dict[str, Any]:
        """As results.json: the reply of `POST /reconcile`, with the study, its statistics, decisions and advice."""
        self.write_json(stream := io.BytesIO())
        document: dict[str, Any] = orjson.loads(stream.getvalue())
        return document

    def write_json(self, stream: BinaryIO) -> None:
        """To a stream that can seek."""
        further = {
            "study": self.study.model_dump(mode="json"),
            "statistics": self.statistics.model_dump(),
            "notes": self.raw.notes,
            "regimes": self.regimes and self.regimes.to_dict(),
            "costs": self.costs and self.costs.to_dict(),
            "hybrids": {target: fit.to_dict() for target, fit in self.hybrids.items()},
            "advice": self.advice,
        }
        self.results.write_json(stream)
        stream.seek(-1, io.SEEK_CUR)  # over the closing brace
        stream.write(b"," + orjson.dumps(further)[1:])

    @property
    def overview(self) -> str:
        found, lengths, steady = self.statistics, self.spans.lengths(), self.study.steady
        text = (
            f"{self.flowsheet.name}: {roughly(timedelta(hours=found.recorded_hours))} of readings at a step of "
            f"{found.step}, {found.steady_share:.0%} steady and {found.shutdown_share:.0%} shut down. "
            f"The window is {spell(steady.window or self.prepared.step)}; key tags: {listing(steady.key_tags, 6)}. "
        )
        if not len(self.spans):
            return text + "There are no spans, so nothing was reconciled."
        shortest, median, longest = (
            roughly(timedelta(hours=lengths[key] or 0)) for key in ("shortest", "median", "longest")
        )
        share = f"{found.span_share:.0%} of the time"
        if not self.study.spans.period:
            share = f"{min(1.0, found.span_share / (found.steady_share or 1.0)):.0%} of the steady time"
        return text + (
            f"{counted(len(self.spans), 'fixed period' if self.study.spans.period else 'span')}, from {shortest} to "
            f"{longest} long (median {median}), covering {share}."
        )

    def _attempt(self, section: str, step: Callable[[], Found]) -> Found | None:
        """A decision that the spans cannot support does not cost the rest of the study."""
        try:
            return step()
        except InputError as error:
            self._refusals[section] = list(error.problems)
            return None

    def _on_switches(self) -> list[str]:
        advice, frame = [], self.prepared.frame
        for stream, condition in plant_of(self.flowsheet).temporary.items():
            tags = [] if condition is None else sorted(names_in(condition))
            unread = [tag for tag in tags if tag not in frame or frame[tag].isna().all()]
            if unread and (guessed := int(self.spans.open[stream].isna().sum())):
                advice.append(
                    f"First supply {listing(unread)}: without usable readings, it is not known when {stream} was open. "
                    f"It was taken as open in {guessed:,} of {counted(len(self.spans), 'span')}, so every finding "
                    "there rests on a guess. `recon read` shows how the history was read."
                )
        return advice

    def _on_decisions(self) -> list[str]:
        """Only on those that the study asks for."""
        asked = {key: getattr(self, key) for key in ("regimes", "costs") if getattr(self.study, key)}
        asked |= {f"hybrids.{target}": self.hybrids.get(target) for target in self.study.hybrids}
        return [line for key, found in asked.items() for line in (found.advice if found else self._refusals[key])]

    def _blocks(self) -> list[Block]:
        found = blocks_of(self.results, brief=True) if len(self.results) else []
        parts: list[Regimes | Costs | Hybrid | None] = [self.regimes, self.costs, *self.hybrids.values()]
        decisions = [block for part in parts if part for block in blocks_of(part, brief=True)]
        return [self.overview, bullets("What to do", self.advice), *found, *decisions]


def refusals_of(run: Run, section: str) -> list[str]:
    """Why a decision that was tried is missing."""
    return run._refusals.get(section, [])
