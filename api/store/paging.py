"""Selects rows by time, and returns them a page at a time.

A page's cursor is the number of its last row, and the next page holds the rows beyond it. Unlike an offset, this is not
shifted by rows that are added or deleted between two pages.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypedDict, TypeVar

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Row, Select, Table

from recon.live.clock import timestamp_of
from recon.schema import Schema

from ..schemas import Time

MAX_ROW_NUMBER = 2**63 - 1  # the largest integer that either database holds
# Trend points and readings are a few numbers each, so their pages may be much longer than those of other lists.
DEFAULT_TABLE_ROWS = 10_000
MAX_TABLE_ROWS = 100_000

AnyRow = Row[*tuple[Any, ...]]
ItemT = TypeVar("ItemT")


class Period(Schema):
    """The query parameters that choose a period. Either end may be left open."""

    since: Time | None = Field(None, description="From this time on. One without a zone is taken as UTC.")
    until: Time | None = Field(None, description="Before this time.")

    def time_conditions(self, column: ColumnElement[int]) -> list[ColumnElement[bool]]:
        """Return the SQL conditions under which the time in a column lies in the period."""
        conditions = []
        if self.since is not None:
            conditions.append(column >= timestamp_of(self.since))
        if self.until is not None:
            conditions.append(column < timestamp_of(self.until))
        return conditions


class Paging(Period):
    """The query parameters that choose one page of a list."""

    limit: int = Field(100, ge=1, le=1000, description="The most items on a page.")
    cursor: int | None = Field(None, ge=0, le=MAX_ROW_NUMBER, description="The `next` of the page before.")


class ItemPage(NamedTuple, Generic[ItemT]):
    """One page of a list in the store."""

    items: list[ItemT]
    next: int | None  # the cursor for the next page; None on the last


class TablePage(TypedDict):
    """One page of a table. It may be long, so it is made of plain values that go straight to JSON or CSV."""

    items: Sequence[Mapping[str, Any]]  # each row's cells, by column
    next: int | str | None  # the cursor for the next page; None on the last


def fetch_page(
    connection: Connection, table: Table, query: Select[*tuple[Any, ...]], paging: Paging, newest_first: bool = True
) -> ItemPage[AnyRow]:
    """Run a query for one page of its rows.

    Parameters
    ----------
    connection : Connection
        A connection to the store.
    table : Table
        The table that the query reads. Its rows are ordered by their column `number`.
    query : Select
        The query, with no order and no limit. It must select `number`.
    paging : Paging
        Gives the limit and the cursor. Its period is not applied here, since the column for it differs by table.
    newest_first : bool, default True
        Whether the rows that were written last come first.

    Returns
    -------
    ItemPage
        The rows, and the cursor for the rest.
    """
    number = table.c.number
    if paging.cursor is not None:
        query = query.where(number < paging.cursor if newest_first else number > paging.cursor)
    query = query.order_by(number.desc() if newest_first else number)

    # One row too many shows whether there is another page.
    rows = connection.execute(query.limit(paging.limit + 1)).all()
    items = list(rows[: paging.limit])
    cursor = items[-1].number if len(rows) > paging.limit else None
    return ItemPage(items, cursor)
