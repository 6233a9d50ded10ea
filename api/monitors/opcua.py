"""Feeds a monitor from an OPC UA server that the service's own settings name.

The server's clock is subscribed to beside the tags. Its beats prove that a silent tag is unchanged, and so close steps.
"""

import asyncio
import contextlib
import logging
import threading
from typing import Any

from recon.errors import InputError, listing
from recon.live.clock import iso, length, micros
from recon.live.options import LiveOptions

from ..service import Service
from ..settings import OpcServer
from ..store import monitors, readings
from ..store.common import Conflict, Missing, now
from ..store.readings import Reading
from .opcua_history import Trail, missed
from .opcua_values import CLOCKS_APART, is_no_number, reading_of

_TIMEOUT = 10.0  # seconds without an answer or a beat
_LONGEST_PAUSE = 30.0  # seconds between tries
_SESSION = 60_000  # milliseconds for which a lost connection keeps one of the server's few sessions
_AT_ONCE = 500  # nodes in a call; servers refuse many more
_CLOCK = "i=2258"  # Server.ServerStatus.CurrentTime
_log = logging.getLogger("recon")


def require_nodes(nodes: dict[str, str]) -> None:
    try:
        from asyncua import ua
    except ImportError:
        raise InputError("source: OPC UA needs asyncua. Install recon with its `opcua` extra.") from None
    for tag, node in nodes.items():
        try:
            ua.NodeId.from_string(node).to_binary()
        except Exception:
            raise InputError(f"source.nodes.{tag}: '{node[:80]}' is no node id. Write it like ns=2;s=FI1.") from None


class Subscription:
    """A thread that connects, reconnects and stores, until it is stopped."""

    def __init__(self, service: Service, monitor: Any) -> None:
        self._service, self._monitor = service, monitor
        self._nodes: dict[str, str] = monitor.source["nodes"]
        self._options = LiveOptions.model_validate(monitor.options)
        self._period = min(max(length(self._options.step) / 4e6, 0.05), 1.0)  # seconds between samples
        self._tags: dict[Any, list[str]] = {}  # by node id
        self._sensors: set[str] = set()
        self._changes: list[tuple[str, Any]] = []
        self._beats: list[int] = []
        self._connected = False
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = threading.Thread(target=self._run, name="recon-opcua", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with contextlib.suppress(RuntimeError):  # it has ended already
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(2)

    def datachange_notification(self, node: Any, _: Any, data: Any) -> None:
        value = data.monitored_item.Value
        if node.nodeid in self._tags:
            self._changes += [(tag, value) for tag in self._tags[node.nodeid]]
        elif value.Value and value.Value.Value:
            self._beats.append(micros(value.Value.Value))

    def status_change_notification(self, _: Any) -> None:
        """A lost connection shows in `check_connection`, and a lost subscription in the missing beats."""

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop), contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _keep_connected(self) -> None:
        pause, name = 0.5, self._monitor.source["server"]
        while True:
            try:
                if (server := self._service.settings.opcua.get(name)) is None:
                    raise InputError("The service's settings no longer name it. Add it to RECON_OPCUA.")
                async with await _client(server) as client:
                    await self._follow(client)
            except Exception as error:
                # A library's own message may hold the address, and that may hold a password.
                cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}."
                if not isinstance(error, Conflict | Missing):  # those come when it is about to be stopped
                    _log.warning("Monitor %s has no connection to %s: %s", self._monitor.name, name, cause)
                    with contextlib.suppress(Exception):
                        await self._report("disconnected", f"No connection to '{name}': {cause}")
            pause, self._connected = 0.5 if self._connected else min(2 * pause, _LONGEST_PAUSE), False
            await asyncio.sleep(pause)

    async def _follow(self, client: Any) -> None:
        flowsheet = await asyncio.to_thread(self._service.library.by_digest, self._monitor.digest)
        self._sensors = set(flowsheet.to_document()["sensors"])
        nodes = {tag: client.get_node(node) for tag, node in self._nodes.items()}
        refused = await self._subscribe(client, nodes)
        first, began = await self._first_values(len(nodes) - len(refused))
        standing = {tag: self._reading(tag, first[tag]) if tag in first else Reading(tag, began) for tag in nodes}
        trail = await self._catch_up(nodes, standing, began)
        wrong = {"no node": refused, "no single number": [tag for tag in first if is_no_number(first[tag])]}
        detail = ", and ".join(f"{what} for {listing(tags)}" for what, tags in wrong.items() if tags)
        await self._report("connected", f"The server has {detail}. Correct `source.nodes`." if detail else None)

        self._connected, heard, beat = True, self._loop.time(), began
        while True:
            await asyncio.sleep(self._period)
            changes, beats, self._changes, self._beats = self._changes, self._beats, [], []
            batch = [new for tag, value in changes for new in trail.heard(self._reading(tag, value), value, beat)]
            if batch or beats:
                await self._store(batch, max(beats) - length(self._options.delay) if beats else None)
            await self._report_gaps(trail, "dropped changes")
            await client.check_connection()
            if beats:
                heard, beat = self._loop.time(), max(beats)
            elif not self._beats and self._loop.time() - heard > _TIMEOUT:
                raise InputError("It has gone silent.")

    async def _subscribe(self, client: Any, nodes: dict[str, Any]) -> list[str]:
        """The tags whose nodes the server refuses."""
        self._tags, self._changes, self._beats = {}, [], []
        for tag, node in nodes.items():
            self._tags.setdefault(node.nodeid, []).append(tag)
        interval, distinct, handles = 1000 * self._period, list(map(client.get_node, self._tags)), []
        subscription = await client.create_subscription(interval, self)
        for first in range(0, len(distinct), _AT_ONCE):
            part = distinct[first : first + _AT_ONCE]
            handles += await subscription.subscribe_data_change(part, queuesize=1000, sampling_interval=interval)
        await subscription.subscribe_data_change(client.get_node(_CLOCK), sampling_interval=interval)
        answers = zip(self._tags.values(), handles, strict=True)
        refused = [tag for tags, handle in answers if not isinstance(handle, int) for tag in tags]
        if len(refused) == len(nodes):
            raise InputError(f"It has none of the nodes, such as {self._nodes[refused[0]]}. Correct `source.nodes`.")
        return refused

    async def _first_values(self, expected: int) -> tuple[dict[str, Any], int]:
        """A subscription starts with each node's standing value. Gives those, and the server's time."""
        deadline = self._loop.time() + _TIMEOUT
        while not (self._beats and len(dict(self._changes)) >= expected) and self._loop.time() < deadline:
            await asyncio.sleep(0.05)
        if not self._beats:
            raise InputError("It has gone silent.")
        if abs(self._beats[-1] - now()) > CLOCKS_APART:
            raise InputError("Its clock is more than five minutes from the service's. Set them alike.")
        first: dict[str, Any] = {}
        self._changes = [(tag, value) for tag, value in self._changes if first.setdefault(tag, value) is not value]
        return first, self._beats[0]

    async def _catch_up(self, nodes: dict[str, Any], standing: dict[str, Reading], began: int) -> Trail:
        closed, last = await asyncio.to_thread(readings.reached, self._service.store, self._monitor.name)
        trail = Trail(last, length(self._options.step))
        if closed is None and not last:  # a value that has stood for days must not start the monitor days ago
            start = max(began, *(reading.time for reading in standing.values()))
            trail.last = {tag: reading._replace(time=start) for tag, reading in standing.items()}
            await self._store(list(trail.last.values()), None)
            return trail
        period = (min(reading.time for reading in last.values()) if closed is None else closed, began)
        async for batch in missed(trail, nodes, standing, period, self._reading):
            await self._store(batch, None)
        await self._report_gaps(trail, "has no history")
        return trail

    def _reading(self, tag: str, value: Any) -> Reading:
        return reading_of(tag, value, tag in self._sensors)

    async def _store(self, batch: list[Reading], complete_until: int | None) -> None:
        await asyncio.to_thread(readings.receive, self._service.store, self._monitor, batch, complete_until)
        self._service.wake()

    async def _report(self, status: monitors.Status, detail: str | None) -> None:
        await asyncio.to_thread(monitors.report, self._service.store, self._monitor, status, detail)

    async def _report_gaps(self, trail: Trail, cause: str) -> None:
        if gaps := trail.gaps:
            trail.gaps = {}
            await self._report("gap", f"The server {cause} of {listing(sorted(gaps))} since {iso(min(gaps.values()))}.")


async def _client(server: OpcServer) -> Any:
    from asyncua import Client

    # Its watchdog drops a server that takes longer than the interval to answer.
    client = Client(server.url.get_secret_value(), timeout=_TIMEOUT, watchdog_intervall=_TIMEOUT)
    client.session_timeout = _SESSION
    client.name = client.description = "recon"
    client.application_uri = server.application_uri
    if server.user:
        client.set_user(server.user)
    if server.password:
        client.set_password(server.password.get_secret_value())
    if server.security:
        await client.set_security_string(server.security.get_secret_value())
    return client
