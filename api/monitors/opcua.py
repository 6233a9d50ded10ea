"""Feeds a monitor from an OPC UA server that the service's own settings name.

The server's clock is subscribed to beside the tags. Its beats prove that a silent tag is unchanged, and so close steps.
"""

import asyncio
import contextlib
import logging
import math
import threading
from datetime import datetime
from typing import TYPE_CHECKING, Any

from recon.errors import InputError, listing
from recon.live.monitor import iso
from recon.live.options import LiveOptions
from recon.live.options import micros as length

from ..settings import OpcServer
from ..store import monitors
from ..store.common import Conflict, Missing, micros, moment, now
from ..store.monitors import Reading

if TYPE_CHECKING:
    from ..service import Service

_TIMEOUT = 10.0  # seconds without an answer or a beat
_LONGEST_PAUSE = 30.0  # seconds between tries
_SLICE = 3_600_000_000  # microseconds of history asked for at once
_CLOCKS_APART = 300_000_000  # microseconds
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

    def __init__(self, service: "Service", monitor: Any) -> None:
        self._service, self._monitor = service, monitor
        self._nodes: dict[str, str] = monitor.source["nodes"]
        self._options = LiveOptions.model_validate(monitor.options)
        self._changes: list[tuple[Any, Any]] = []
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
        self._changes.append((node.nodeid, data.monitored_item.Value))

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
                        await self._report("disconnected", f"No connection to '{name}': {cause}", problem=True)
            pause, self._connected = 0.5 if self._connected else min(2 * pause, _LONGEST_PAUSE), False
            await asyncio.sleep(pause)

    async def _follow(self, client: Any) -> None:
        from asyncua import ua

        nodes = {tag: client.get_node(node) for tag, node in self._nodes.items()}
        clock = client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
        tags: dict[Any, list[str]] = {}
        for tag, node in nodes.items():
            tags.setdefault(node.nodeid, []).append(tag)
        period = min(max(length(self._options.step) / 4000, 50), 1000)  # milliseconds
        self._changes = []
        subscription = await client.create_subscription(period, self)
        distinct = [client.get_node(node) for node in tags]
        handles = await subscription.subscribe_data_change(distinct, queuesize=1000, sampling_interval=period)
        await subscription.subscribe_data_change(clock, sampling_interval=period)
        refused = [
            tag for node, got in zip(tags, handles, strict=True) if not isinstance(got, int) for tag in tags[node]
        ]
        if len(refused) == len(nodes):
            raise InputError(f"It has none of the nodes, such as {self._nodes[refused[0]]}. Correct `source.nodes`.")
        began = micros(await clock.read_value())
        if abs(began - now()) > _CLOCKS_APART:
            raise InputError("Its clock is more than five minutes from the service's. Set them alike.")
        present = dict(zip(nodes, await client.read_attributes(list(nodes.values())), strict=True))
        closed, newest = await asyncio.to_thread(monitors.reached, self._service.store, self._monitor.name)
        first = await self._catch_up(nodes, present, began, closed, newest)
        # A change heard while subscribing must not start a new monitor before its other tags have values.
        start = {tag: min(began, reading.time) if closed is None else 0 for tag, reading in first.items()}
        detail = f"The server has no node for {listing(refused)}. Correct `source.nodes`." if refused else None
        await self._report("connected", detail, problem=bool(refused))
        self._connected, heard = True, self._loop.time()

        while True:
            await asyncio.sleep(period / 1000)
            changes, self._changes = self._changes, []
            beats = [micros(value.Value.Value) for node, value in changes if node == clock.nodeid and value.Value.Value]
            # The subscription starts with each tag's standing value, which is stored already.
            batch = [
                reading
                for node, value in changes
                for tag in tags.get(node, ())
                if (reading := _reading(tag, value)) != first[tag] and reading.time >= start[tag]
            ]
            if batch or beats:
                await self._store(batch, max(beats) - length(self._options.delay) if beats else None)
            await client.check_connection()
            if beats:
                heard = self._loop.time()
            elif not self._changes and self._loop.time() - heard > _TIMEOUT:
                raise InputError("It has gone silent.")

    async def _catch_up(
        self, nodes: dict[str, Any], present: dict[str, Any], began: int, closed: int | None, newest: dict[str, int]
    ) -> dict[str, Reading]:
        """Stores what was missed, from the server's history. Where that fails, the time is marked as unknown."""
        from asyncua import ua

        standing = {tag: _reading(tag, value) for tag, value in present.items()}
        if closed is None:  # a value that has stood for days must not start the monitor days ago
            await self._store([reading._replace(time=max(reading.time, began)) for reading in standing.values()], None)
            return standing
        since = {tag: newest.get(tag, closed - 1) + 1 for tag in standing}
        changed = {tag for tag, reading in standing.items() if reading.time >= since[tag]}
        # The clock may be a second behind the values. Some servers answer with an empty history if they keep none.
        last = min(max((standing[tag].time + 1 for tag in changed), default=closed), began + _CLOCKS_APART)
        refused, recovered = set[str](), set[str]()
        for start in range(closed, last, _SLICE):
            batch, period = [], (moment(start), moment(min(start + _SLICE, last)))
            for tag in sorted(changed - refused):
                try:
                    values = await nodes[tag].read_raw_history(*period, return_bounds=False)
                    batch += [_reading(tag, value) for value in values]
                except ua.UaStatusCodeError:
                    refused.add(tag)
            for reading in batch:
                if reading.time >= since[reading.tag]:
                    since[reading.tag] = reading.time + 1
                    recovered.add(reading.tag)
            await self._store(batch, None)
        lost = sorted(tag for tag in changed - (recovered - refused) if since[tag] < standing[tag].time)
        await self._store([*(Reading(tag, since[tag], None, False) for tag in lost), *standing.values()], None)
        if lost:
            first = min(since[tag] for tag in lost)
            await self._report("gap", f"The server has no history of {listing(lost)} since {iso(first)}.")
        return standing

    async def _store(self, batch: list[Reading], complete_until: int | None) -> None:
        await asyncio.to_thread(monitors.receive, self._service.store, self._monitor, batch, complete_until)
        self._service.wake()

    async def _report(self, status: str, detail: str | None, problem: bool = False) -> None:
        await asyncio.to_thread(monitors.report, self._service.store, self._monitor, status, detail, problem=problem)


async def _client(server: OpcServer) -> Any:
    from asyncua import Client

    client = Client(server.url.get_secret_value(), timeout=_TIMEOUT)
    client.name = client.description = "recon"
    client.application_uri = server.application_uri
    if server.user:
        client.set_user(server.user)
    if server.password:
        client.set_password(server.password.get_secret_value())
    if server.security:
        await client.set_security_string(server.security.get_secret_value())
    return client


def _reading(tag: str, value: Any) -> Reading:
    """Uncertain quality counts as bad, and so does anything that is not one finite number."""
    stamp: datetime | None = value.SourceTimestamp or value.ServerTimestamp
    number = value.Value.Value if value.Value else None
    number = float(number) if isinstance(number, int | float) and math.isfinite(number) else None
    good = number is not None and (value.StatusCode is None or value.StatusCode.is_good())
    return Reading(tag, micros(stamp) if stamp and stamp.year > 1970 else now(), number, good)
