"""Deletes many rows without keeping the store locked."""

from sqlalchemy import ColumnElement, Table, select

from .database import Store
from .documents import delete_unused_documents


def delete_in_batches(store: Store, table: Table, conditions: list[ColumnElement[bool]], batch_size: int) -> int:
    """Delete rows in many short writes, so that other writes can come between them.

    The last write also deletes the documents that are then unused.

    Parameters
    ----------
    store : Store
        The store.
    table : Table
        A table with the column `number`.
    conditions : list of ColumnElement
        The rows that meet all of these are deleted.
    batch_size : int
        The most rows that one write deletes.

    Returns
    -------
    int
        The number of rows that were deleted from `table`.
    """
    batch = select(table.c.number).where(*conditions).limit(batch_size)
    delete_batch = table.delete().where(table.c.number.in_(batch))
    total = 0
    while True:
        with store.transaction() as connection:
            deleted = connection.execute(delete_batch).rowcount
            total += deleted
            if deleted < batch_size:
                delete_unused_documents(connection)
                return total
