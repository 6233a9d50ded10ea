"""The results of many spans."""

from collections.abc import Iterator
from typing import Any, BinaryIO, overload

import numpy as np
import orjson
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import did_you_mean
from ..records import GrossError, Status
from . import summaries
from .advice import Suspect, advice_on_spans, advice_on_suspects
from .contents import Contents, Reconciled
from .single import Result
from .text import Block, blocks_of, bullets

_MAX_IDS_COMPARED = 1000  # for a hint on a misspelt id, which takes time for each


class Results(Reconciled):
    """Reconciled spans, in the order in which they were given. Printing them gives a summary.

    Each table has a row for each span, under the span's id. What cannot be known is NaN. `results[0]` and
    `results["day"]` are one span's `Result`, and a slice or a mask gives several.

    Examples
    --------
    >>> import pandas as pd
    >>> import recon
    >>> readings = pd.DataFrame({"FI1": [100.0, 90.0], "FI2": [64.0, 60.0]}, index=["day", "night"])
    >>> results = recon.load("cooling_water").reconcile(readings)
    >>> results.values["to_cooler.flow"].round(1).to_dict()
    {'day': 36.0, 'night': 30.0}
    >>> results["night"].status
    'unchecked'
    """

    def __len__(self) -> int:
        return len(self._records)

    @overload
    def __getitem__(self, span: int | str) -> Result: ...

    @overload
    def __getitem__(self, span: "slice | Flags | pd.Series[bool]") -> "Results": ...

    def __getitem__(self, span: Any) -> "Result | Results":
        """Return one span by position or id, or several by a slice or a mask such as `results.spans.objective < 5`."""
        if isinstance(span, str):
            span = self._position_of(span)
        if isinstance(span, int | np.integer):
            return Result(Contents(self._names, self._records[[int(span)]], self._contents.view))
        return Results(Contents(self._names, self._records[span], self._contents.view))

    def __iter__(self) -> Iterator[Result]:
        return (self[position] for position in range(len(self)))

    @property
    def spans(self) -> pd.DataFrame:
        """Each span's status and global test.

        Returns
        -------
        DataFrame
            By span: `start`, `end`, `status`, `objective`, `redundancy`, `chi2_limit`, `solver` and `message`, as
            `Result` describes them.
        """
        records = self._records
        columns = {
            "start": records.start,
            "end": records.end,
            "status": Status.words(records.status),
            "objective": records.objective,
            "redundancy": records.redundancy,
            "chi2_limit": records.chi2_limit,
            "solver": records.solver,
            "message": records.message,
        }
        return pd.DataFrame(columns, index=self._index)

    @property
    def values(self) -> pd.DataFrame:
        """The reconciled values.

        Returns
        -------
        DataFrame
            By span and variable, in the flowsheet's units of measure.
        """
        return self._by_span(self._records.value, self._names.variables)

    @property
    def sigmas(self) -> pd.DataFrame:
        """The standard deviations of `values`.

        Returns
        -------
        DataFrame
            By span and variable, in the flowsheet's units of measure.
        """
        return self._by_span(self._records.sigma, self._names.variables)

    @property
    def measured(self) -> pd.DataFrame:
        """The readings, as they were given.

        Returns
        -------
        DataFrame
            By span and tag, in each sensor's own unit of measure.
        """
        return self._by_span(self._records.measured, self._names.sensors)

    @property
    def reconciled(self) -> pd.DataFrame:
        """What each sensor should have read.

        Returns
        -------
        DataFrame
            By span and tag, in each sensor's own unit of measure.
        """
        return self._by_span(self._records.reconciled, self._names.sensors)

    @property
    def tests(self) -> pd.DataFrame:
        """The measurement tests: each adjustment in standard deviations.

        Returns
        -------
        DataFrame
            By span and tag. It is NaN where nothing checks the sensor.
        """
        return self._by_span(self._records.test, self._names.sensors)

    @property
    def kpis(self) -> pd.DataFrame:
        """The KPIs at the reconciled values.

        Returns
        -------
        DataFrame
            By span and KPI.
        """
        return self._by_span(self._records.kpi, self._names.kpis)

    @property
    def kpi_sigmas(self) -> pd.DataFrame:
        """The standard deviations of `kpis`.

        Returns
        -------
        DataFrame
            By span and KPI.
        """
        return self._by_span(self._records.kpi_sigma, self._names.kpis)

    @property
    def soft_shares(self) -> pd.DataFrame:
        """The share of each value's variance that comes from soft sensors.

        Returns
        -------
        DataFrame
            By span, and by variable or KPI, from 0 to 1. Without soft sensors it has no columns.
        """
        return self._by_span_and_estimate(self._records.soft_share)

    @property
    def needs_soft(self) -> pd.DataFrame:
        """Whether each value would be unobservable without the soft sensors.

        Returns
        -------
        DataFrame of bool
            By span, and by variable or KPI. Without soft sensors it has no columns.
        """
        return self._by_span_and_estimate(self._records.needs_soft)

    @property
    def imbalances(self) -> pd.DataFrame:
        """In minus out on the raw readings.

        Returns
        -------
        DataFrame
            By span and balance, in the flowsheet's units of measure. It is NaN where a term is not measured.
        """
        return self._by_span(self._records.imbalance, self._names.balances)

    @property
    def gross_errors(self) -> pd.DataFrame:
        """The faults that were removed from single spans.

        Returns
        -------
        DataFrame
            A row for each removal, with its `span` and the fields of `GrossError`: `kind`, `name`, `size`, `sigma`,
            `test` and `equivalent_to`.
        """
        rows = []
        for span, errors in zip(self._index, self._records.gross_errors, strict=True):
            rows += [(span, *error) for error in errors]
        return pd.DataFrame(rows, columns=["span", *GrossError._fields])

    @property
    def suspects(self) -> pd.DataFrame:
        """The faults over all the spans, the most often flagged first.

        Returns
        -------
        DataFrame
            By name: `kind`; the `share` of spans that flag it; `equivalent_to`; its `pattern` (offset, gain, load,
            drift, erratic or chance); its usual `size` and `percent`; `since` and `until`, if those lie within the
            record; and `advice`.
        """
        return pd.DataFrame(self._contents.suspects, columns=list(Suspect._fields)).set_index("name")

    @property
    def advice(self) -> list[str]:
        """What to do.

        Returns
        -------
        list of str
            Sentences, the most pressing first.
        """
        contents = self._contents
        return advice_on_spans(contents.suspects, contents.findings, contents.records, contents.view.alpha)

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability of each fault.

        Returns
        -------
        DataFrame
            By span, and by sensor or unit that may leak. It is NaN unless `gross_errors` was "bayes".
        """
        return self._by_span(self._records.probability.astype(float), self._names.faults)

    @property
    def biases(self) -> pd.DataFrame:
        """What each sensor would be off by, if it were the one at fault.

        Returns
        -------
        DataFrame
            By span and tag, in each sensor's own unit of measure.
        """
        return self._by_span(self._records.bias.astype(float), self._names.sensors)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain data.

        Returns
        -------
        dict
            The reply of `POST /reconcile`, with None for what cannot be known.
        """
        reply: dict[str, Any] = orjson.loads(b"".join(self._contents.json()))
        return reply

    def write_json(self, stream: BinaryIO) -> None:
        """Write what `to_dict` returns, piece by piece, so that any number of spans fits in memory.

        Parameters
        ----------
        stream : binary file
            Where to write it.
        """
        stream.writelines(self._contents.json())

    @property
    def _index(self) -> "pd.Index[Any]":
        return pd.Index(self._records.id, name="span")

    def _position_of(self, span_id: str) -> int:
        positions = np.flatnonzero(self._records.id == span_id)
        if not len(positions):
            hint = did_you_mean(span_id, self._records.id[:_MAX_IDS_COMPARED])
            raise KeyError(f"There is no span '{span_id}'.{hint}")
        return int(positions[0])

    def _by_span(self, array: Floats | Flags, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(array, index=self._index, columns=columns, copy=True)

    def _by_span_and_estimate(self, array: Floats | Flags) -> pd.DataFrame:
        table = self._by_span(array, self._names.soft_columns)
        return table.loc[:, ~table.columns.duplicated()]  # a duty is both a variable and a KPI

    def _blocks(self) -> list[Block]:
        return self._summary(advice_on_suspects(self._contents.suspects))

    def _findings(self) -> list[Block]:
        return self._summary([])  # a larger summary leads with the advice

    def _summary(self, advice: list[str]) -> list[Block]:
        if len(self) == 1:
            return blocks_of(self[0])
        return [
            summaries.batch_heading(self._contents),
            *summaries.batch_imbalances(self._contents),
            bullets("Suspects", advice),
            *summaries.batch_estimates(self._contents),
            summaries.batch_warnings(self._records),
        ]
