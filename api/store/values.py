"""How times, ids, text and JSON are held in the store's columns."""

import secrets
import time
import zlib
from datetime import datetime
from typing import Annotated

from pydantic import BeforeValidator

from recon.live.clock import datetime_of

# At four bytes a character this still fits in an entry of a PostgreSQL index, which holds about 2,700 bytes.
MAX_LABEL_LENGTH = 200
_ID_BYTES = 12  # 96 random bits, so that ids neither collide nor can be guessed
_COMPRESSION_LEVEL = 1  # zlib's fastest, since a caller is waiting
_NANOSECONDS_PER_MICROSECOND = 1000


def _as_datetime(stored: object) -> object:
    """Convert a stored time to a datetime, and leave anything else for pydantic to check."""
    return datetime_of(stored) if isinstance(stored, int) else stored


# A model's field that takes a time as it is stored, in microseconds since 1970.
StoredTime = Annotated[datetime, BeforeValidator(_as_datetime)]


def now() -> int:
    """Return the present time as it is stored: in microseconds since 1970, in UTC."""
    return time.time_ns() // _NANOSECONDS_PER_MICROSECOND


def new_id() -> str:
    """Return a random id for a run or a job. It is safe as a folder's name."""
    return secrets.token_hex(_ID_BYTES)


def as_label(text: str) -> str:
    """Return a caller's text as either database can hold and index it: cut short, and with no NUL character."""
    return text.replace("\0", "\ufffd")[:MAX_LABEL_LENGTH]


def compress(content: bytes) -> bytes:
    """Return JSON as a binary column holds it."""
    return zlib.compress(content, _COMPRESSION_LEVEL)


def decompress(stored: bytes) -> bytes:
    """Return the JSON that a binary column holds."""
    return zlib.decompress(stored)
