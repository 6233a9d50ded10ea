"""Flowsheet documents and the layouts of trends, each held once under its digest.

Thousands of runs may use one flowsheet, so their rows hold only its digest.
"""

import hashlib

from sqlalchemy import Connection, exists, select

from .errors import NotFound
from .tables import documents, flowsheets, monitors, points, runs
from .values import compress, decompress

# Every column that refers to a document. A document that none of them names may be deleted.
_REFERENCES = (flowsheets.c.digest, runs.c.digest, monitors.c.digest, points.c.layout)


def digest_of(content: bytes) -> str:
    """Return the key under which a document is held: its SHA-256, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def save_document(connection: Connection, content: bytes) -> str:
    """Store a document, unless it is there already.

    Parameters
    ----------
    connection : Connection
        A write transaction. It must also write the row that refers to the document, or that may be deleted as unused.
    content : bytes
        The document, as JSON.

    Returns
    -------
    str
        Its digest.
    """
    digest = digest_of(content)
    if not connection.scalar(select(documents.c.digest).where(documents.c.digest == digest)):
        connection.execute(documents.insert(), {"digest": digest, "content": compress(content)})
    return digest


def load_document(connection: Connection, digest: str) -> bytes:
    """Return the JSON of a document.

    Parameters
    ----------
    connection : Connection
        A connection to the store.
    digest : str
        The digest, from a row that refers to the document.

    Returns
    -------
    bytes
        The JSON.

    Raises
    ------
    NotFound
        If that row and the document have been deleted since the row was read.
    """
    content = connection.scalar(select(documents.c.content).where(documents.c.digest == digest))
    if content is None:
        raise NotFound("It has just been deleted.")
    return decompress(content)


def delete_unused_documents(connection: Connection) -> None:
    """Delete the documents to which no row refers."""
    unused = [~exists().where(column == documents.c.digest) for column in _REFERENCES]
    connection.execute(documents.delete().where(*unused))
