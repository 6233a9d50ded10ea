"""The queue in which requests with a body wait before they are read."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from .store.errors import Unavailable

# Each request at work holds a thread and its whole body, so this number bounds the memory that requests take.
MAX_ACTIVE_REQUESTS = 32


class RequestQueue:
    """Lets a few requests work at once. The rest wait unread, and so hold neither memory nor a thread.

    It is used only on the event loop, so its count needs no lock.

    Parameters
    ----------
    max_requests : int
        How many requests may be in hand. Any further one is refused.

    Attributes
    ----------
    in_hand : int
        The number of requests that are at work or waiting.
    """

    def __init__(self, max_requests: int) -> None:
        self.in_hand = 0
        self._max_requests = max_requests
        self._slots = asyncio.Semaphore(MAX_ACTIVE_REQUESTS)

    @contextlib.asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """Wait until the request may work, and hold its slot until the block ends.

        Raises
        ------
        Unavailable
            If the queue is full.
        """
        if self.in_hand >= self._max_requests:
            raise Unavailable(f"{self.in_hand} requests are in hand. Try again shortly, or raise RECON_MAX_REQUESTS.")
        self.in_hand += 1
        try:
            async with self._slots:
                yield
        finally:
            self.in_hand -= 1
