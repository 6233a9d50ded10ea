"""The results of many spans."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, BinaryIO, overload

import numpy as np
import orjson
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import did_you_mean
from ..records import GrossError, Status
from ..significance import normal_limit
from .advice import Suspect, in_brief, what_to_do
from .contents import Contents, Reconciled
from .single import Result
from .text import Block, blocks_of, bullets, counted, resting, rounded

_SUSPECTS = "Suspects"
_ENOUGH_FOR_TENTHS = 30  # spans


class Results(Reconciled):
    """Reconciled spans, in the order given. `results[i]` is one of them; each table has a row per span."""

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, span: int | str) -> Result: ...

    @overload
    def __getitem__(self, span: "slice | Flags | pd.Series[bool]") -> "Results": ...

    def __getitem__(self, span: Any) -> "Result | Results":
        """One span by position or id; several by a slice, or by a mask such as `results.spans.objective < 5`."""
        if isinstance(span, str):
            if not len(found := np.flatnonzero(self._records.id == span)):
                raise KeyError(f"There is no span '{span}'.{did_you_mean(span, self._records.id[:1000])}")
            span = found[0]
        if isinstance(span, int | np.integer):
            return Result(Contents(self._names, self._records[[int(span)]], self._contents.view))
        return Results(Contents(self._names, self._records[span], self._contents.view))

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    @property
    def spans(self) -> pd.DataFrame:
        """Each span's status and global test."""
        records = self._records
        columns = {
            "start": records.start,
            "end": records.end,
            "status": Status.spell(records.status),
            "objective": records.objective,
            "redundancy": records.redundancy,
            "chi2_limit": records.chi2_limit,
            "solver": records.solver,
            "message": records.message,
        }
        return pd.DataFrame(columns, index=self._index)

    @property
    def values(self) -> pd.DataFrame:
        return self._wide(self._records.value, self._names.variables)

    @property
    def sigmas(self) -> pd.DataFrame:
        return self._wide(self._records.sigma, self._names.variables)

    @property
    def measured(self) -> pd.DataFrame:
        """By tag, in the sensors' units, as are `reconciled` and `biases`."""
        return self._wide(self._records.measured, self._names.sensors)

    @property
    def reconciled(self) -> pd.DataFrame:
        return self._wide(self._records.reconciled, self._names.sensors)

    @property
    def tests(self) -> pd.DataFrame:
        return self._wide(self._records.test, self._names.sensors)

    @property
    def kpis(self) -> pd.DataFrame:
        return self._wide(self._records.kpi, self._names.kpis)

    @property
    def kpi_sigmas(self) -> pd.DataFrame:
        return self._wide(self._records.kpi_sigma, self._names.kpis)

    @property
    def soft_shares(self) -> pd.DataFrame:
        """The share of each variable's and KPI's variance that comes from soft sensors. Empty without any."""
        return self._by_estimate(self._records.soft_share)

    @property
    def needs_soft(self) -> pd.DataFrame:
        """Whether each variable and KPI would be unobservable without the soft sensors. Empty without any."""
        return self._by_estimate(self._records.needs_soft)

    @property
    def imbalances(self) -> pd.DataFrame:
        """In minus out on the raw readings."""
        return self._wide(self._records.imbalance, self._names.balances)

    @property
    def gross_errors(self) -> pd.DataFrame:
        """A row for each sensor removed from a span."""
        rows = [
            (span, *error)
            for span, errors in zip(self._index, self._records.gross_errors, strict=True)
            for error in errors
        ]
        return pd.DataFrame(rows, columns=["span", *GrossError._fields])

    @property
    def suspects(self) -> pd.DataFrame:
        """Faults by the share of spans that blame them, each with its pattern, size, onset and advice."""
        return pd.DataFrame(self._contents.suspects, columns=list(Suspect._fields)).set_index("name")

    @property
    def advice(self) -> list[str]:
        """What to do, most pressing first."""
        return what_to_do(self._contents.suspects, self._contents.findings, self._records, self._contents.view.alpha)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Of a fault in each sensor or unit. NaN unless `gross_errors` is "bayes"."""
        return self._wide(self._records.probability.astype(float), self._names.faults)

    @property
    def biases(self) -> pd.DataFrame:
        """What each sensor would be off by, if it were the one at fault."""
        return self._wide(self._records.bias.astype(float), self._names.sensors)

    def to_dict(self) -> dict[str, Any]:
        """The reply that `POST /reconcile` gives."""
        reply: dict[str, Any] = orjson.loads(b"".join(self._contents.json()))
        return reply

    def write_json(self, stream: BinaryIO) -> None:
        """Writes that reply piece by piece, so that any number of spans fits in memory."""
        stream.writelines(self._contents.json())

    @property
    def _index(self) -> "pd.Index[Any]":
        return pd.Index(self._records.id, name="span")

    def _wide(self, numbers: Floats | Flags, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(numbers, index=self._index, columns=names, copy=True)

    def _by_estimate(self, numbers: Floats | Flags) -> pd.DataFrame:
        table = self._wide(numbers, self._names.variables + self._names.kpis if self._names.soft else [])
        return table.loc[:, ~table.columns.duplicated()]  # a duty is both

    def _blocks(self) -> list[Block]:
        if len(self) == 1:
            return blocks_of(self[0])
        records = self._records
        counts = np.bincount(records.status, minlength=len(Status))
        statuses = ", ".join(f"{counts[status]:,} {status.name}" for status in Status if counts[status])
        balances = self._balances()
        notes = Counter(note for notes in records.warnings for note in notes)
        notes.update(filter(None, records.message))
        return [
            f"{self._names.flowsheet}: {counted(len(self), 'span')}. {statuses}.",
            "Imbalance before reconciliation: the median of in minus out" * bool(len(balances)),
            balances,
            bullets(_SUSPECTS, in_brief(self._contents.suspects)),
            self._spread("kpi", records.kpi, records.kpi_sigma, self._names.kpis, len(self._names.variables)),
            self._spread("variable", records.value, records.sigma, self._names.variables, 0),
            bullets("Warnings", [f"{counted(count, 'span')}: {note}" for note, count in notes.most_common()]),
        ]

    def _findings(self) -> list[Block]:
        """Without the suspects, since a larger summary leads with the `advice`."""
        return [
            block for block in self._blocks() if not (isinstance(block, str) and block.startswith(f"{_SUSPECTS}\n"))
        ]

    def _balances(self) -> pd.DataFrame:
        """Split by throughput, since meters that agree at full load often part at low load."""
        records, rows = self._records, []
        fails = records.imbalance_test > normal_limit(1, self._contents.view.alpha)
        percent = records.imbalance_percent
        for at in np.argsort(-fails.sum(axis=0), kind="stable"):
            spans = np.flatnonzero(np.isfinite(percent[:, at]))
            shares = percent[spans[np.argsort(records.inflow[spans, at], kind="stable")], at]
            if not (known := np.isfinite(records.imbalance[:, at])).any():
                continue
            tenth = len(shares) // 10 if len(shares) >= _ENOUGH_FOR_TENTHS else 0
            low, high = (f"{np.median(part):+.1f}%" if tenth else "-" for part in (shares[:tenth], shares[-tenth:]))
            overall = f"{np.median(shares):+.1f}%" if len(shares) else f"{np.median(records.imbalance[known, at]):+.3g}"
            rows.append((self._names.balances[at], f"{fails[:, at].sum():,} of {known.sum():,}", overall, low, high))
        columns = ["balance", "does not close in", "all spans", "lowest tenth of load", "highest tenth"]
        return pd.DataFrame(rows, columns=columns).iloc[:, : 5 if len(self) >= _ENOUGH_FOR_TENTHS else 3]

    def _spread(self, axis: str, values: Floats, sigmas: Floats, names: list[str], first: int) -> pd.DataFrame:
        """Over the spans that can be relied on."""
        usable, rows = self._records.status != Status.inconsistent, []
        for at, name in enumerate(names):
            known = usable & np.isfinite(values[:, at])
            sigma = float(np.median(sigmas[known, at])) if known.any() else np.nan
            spread = np.percentile(values[known, at], [50, 0, 100]) if known.any() else [np.nan] * 3
            rows.append((name, f"{known.sum():,}", *(rounded(value, sigma) for value in [*spread, sigma])))
        table = pd.DataFrame(rows, columns=[axis, "usable spans", "median", "lowest", "highest", "typical sigma"])
        if self._names.soft:
            part = np.s_[usable, first : first + len(names)]
            shares = pd.DataFrame(self._records.soft_share[part]).median()
            table["rests on soft sensors"] = list(
                map(resting, shares, pd.DataFrame(self._records.needs_soft[part]).any())
            )
        return table
