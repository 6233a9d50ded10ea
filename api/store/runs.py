"""Stored runs: what was asked, of which flowsheet and which recon, and the reply byte for byte."""

from collections import Counter
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field
from pydantic_core import to_json
from sqlalchemy import Column, ColumnElement, select

from recon import Results
from recon.reconciliation.request import Options

from .. import VERSION
from ..schemas import OpenApiType
from .database import Store
from .deletion import delete_in_batches
from .documents import load_document, save_document
from .errors import NotFound
from .flowsheets import NamedFlowsheet
from .paging import AnyRow, ItemPage, Paging, Period, fetch_page
from .tables import runs
from .trends import TrendRows
from .values import StoredTime, as_label, compress, decompress, new_id, now

# All that a list of runs needs. It leaves out the spans and the reply, which may be large.
_SUMMARY_COLUMNS = runs.c[
    "number", "id", "created", "flowsheet", "version", "recon_version", "options", "statuses", "repeat_of"
]
# Each run takes its trend points with it, so few are deleted in one write.
_DELETE_BATCH_SIZE = 200


class RunSummary(BaseModel):
    """Where a stored run came from."""

    id: str
    created: StoredTime = Field(description="When it was stored.")
    flowsheet: str
    version: int | None = Field(description="Null for a built-in flowsheet, or one that was sent with the request.")
    recon_version: str = Field(description="The one that reconciled it.")
    options: Annotated[dict[str, Any], OpenApiType(Options)]
    statuses: dict[str, int] = Field(description="The number of spans with each status.")
    repeat_of: str | None = Field(description="The id of the run that it repeats, if any.")


class RunFilter(Period):
    """The query parameters that choose runs, by their flowsheet and by when they were stored."""

    flowsheet: str | None = Field(None, description="Only the runs on the flowsheet of this name.")

    def conditions(self) -> list[ColumnElement[bool]]:
        """Return the SQL conditions that the chosen runs meet."""
        conditions = []
        if self.flowsheet is not None:
            conditions.append(runs.c.flowsheet == as_label(self.flowsheet))
        return conditions + self.time_conditions(runs.c.created)


class RunQuery(RunFilter, Paging):
    """The query parameters that choose one page of runs."""


class RunInputs(NamedTuple):
    """All that it takes to repeat a run."""

    summary: RunSummary  # it holds the options
    document_json: bytes  # the flowsheet
    spans_json: bytes  # as they were sent


class RunOutput(NamedTuple):
    """What a run's caller was told."""

    summary: RunSummary
    reply_json: bytes


def save(
    store: Store,
    named: NamedFlowsheet,
    *,
    spans: list[Any],
    options: dict[str, Any],
    results: Results,
    reply: bytes,
    repeat_of: str | None = None,
) -> bytes:
    """Store a run, with its flowsheet's document and its trend points.

    Parameters
    ----------
    store : Store
        The store.
    named : NamedFlowsheet
        The flowsheet that was used.
    spans : list
        The request's spans, as they were sent.
    options : dict
        The options that were used, as JSON values.
    results : Results
        The results, from which the trend points are made.
    reply : bytes
        The same results as the JSON reply, in which `run` is null.
    repeat_of : str, optional
        The id of the run that this one repeats.

    Returns
    -------
    bytes
        The reply, with the run's id in it.
    """
    # All that takes time is done before the store is locked.
    run_id = new_id()
    trend_rows = TrendRows(named, results)
    document_json = named.document_json
    reply = reply.replace(b'"run":null', b'"run":"%b"' % run_id.encode(), 1)
    row = {
        "id": run_id,
        "flowsheet": named.name,
        "version": named.version,
        "recon_version": VERSION,
        "options": options,
        "statuses": Counter(trend_rows.statuses),
        "repeat_of": repeat_of,
        "spans": compress(to_json(spans, inf_nan_mode="strings")),  # as null, infinity would repeat as "missing"
        "reply": compress(reply),
    }
    with store.transaction() as connection:
        row["created"] = now()
        row["digest"] = save_document(connection, document_json)
        number = connection.execute(runs.insert().returning(runs.c.number), row).scalar_one()
        trend_rows.insert(connection, run=number)
    return reply


def list_runs(store: Store, query: RunQuery) -> ItemPage[RunSummary]:
    """Return one page of runs, the newest first."""
    with store.connect() as connection:
        page = fetch_page(connection, runs, select(*_SUMMARY_COLUMNS).where(*query.conditions()), query)
    return ItemPage([_summary_of(row) for row in page.items], page.next)


def get_output(store: Store, run_id: str) -> RunOutput:
    """Return a run's reply as it was given. Raise NotFound if there is no such run."""
    row = _get_row(store, run_id, runs.c.reply)
    return RunOutput(_summary_of(row), decompress(row.reply))


def get_inputs(store: Store, run_id: str) -> RunInputs:
    """Return a run's options, flowsheet and spans. Raise NotFound if there is no such run."""
    row = _get_row(store, run_id, runs.c.spans, runs.c.digest)
    with store.connect() as connection:
        document_json = load_document(connection, row.digest)
    return RunInputs(summary=_summary_of(row), document_json=document_json, spans_json=decompress(row.spans))


def delete(store: Store, run_id: str) -> None:
    """Delete a run and its trend points. Raise NotFound if there is no such run."""
    if not delete_in_batches(store, runs, [runs.c.id == as_label(run_id)], _DELETE_BATCH_SIZE):
        raise _no_such_run(run_id)


def delete_many(store: Store, chosen: RunFilter) -> int:
    """Delete the chosen runs and their trend points, and return how many runs there were."""
    return delete_in_batches(store, runs, chosen.conditions(), _DELETE_BATCH_SIZE)


def _get_row(store: Store, run_id: str, *more_columns: Column[Any]) -> AnyRow:
    """Return a run's row, with the columns of its summary and some more."""
    query = select(*_SUMMARY_COLUMNS, *more_columns).where(runs.c.id == as_label(run_id))
    with store.connect() as connection:
        row = connection.execute(query).first()
    if row is None:
        raise _no_such_run(run_id)
    return row


def _no_such_run(run_id: str) -> NotFound:
    return NotFound(f"There is no run '{as_label(run_id)}'. GET /runs lists them.")


def _summary_of(row: AnyRow) -> RunSummary:
    return RunSummary.model_validate(row, from_attributes=True)
