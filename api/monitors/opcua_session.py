"""Follows a monitor's tags over one connection to an OPC UA server, and stores their readings.

The server's clock is subscribed to beside the tags. Each of its changes is a *heartbeat*. A heartbeat proves that the
tags that were silent up to then are unchanged, and so closes steps. All timestamps are in microseconds since 1970.
"""

import asyncio
from typing import Any, NamedTuple

from recon.errors import InputError, listing
from recon.live.clock import MICROSECONDS_PER_SECOND, format_timestamp, microseconds_in, timestamp_of
from recon.live.options import LiveOptions

from ..service import Service
from ..store import monitors, readings
from ..store.monitors import MonitorRow, MonitorStatus
from ..store.readings import TagReading
from ..store.values import now
from .opcua_gaps import GapTracker
from .opcua_history import HistoryRecovery, OpcNode, Outage
from .opcua_values import DataValue, has_wrong_type, reading_of
from .schemas import MAX_CLOCK_DIFFERENCE

OpcClient = Any  # asyncua.Client

TIMEOUT_SECONDS = 10.0  # without an answer or a heartbeat; at least ten of those are due in this time

_SERVER_CLOCK_NODE = "i=2258"  # Server.ServerStatus.CurrentTime
_NODES_PER_CALL = 500  # servers refuse many more
_QUEUE_SIZE = 1000  # changes of one node that the server keeps between two deliveries, before it drops any

# The server samples each node a few times in a step, so that a step's value is a mean.
_SAMPLES_PER_STEP = 4
_SHORTEST_SAMPLING_SECONDS = 0.05  # a shorter time would load the server and the store
_LONGEST_SAMPLING_SECONDS = 1.0  # keeps heartbeats well within the timeout
_POLL_SECONDS = 0.05  # between looks at whether the first values have come
_MILLISECONDS_PER_SECOND = 1000


class _Change(NamedTuple):
    tag: str
    data_value: DataValue


class _Inbox:
    """Collects what a subscription delivers. asyncua calls its two methods by their names, in the event loop."""

    def __init__(self, tags_by_node_id: dict[Any, list[str]]) -> None:
        self._tags_by_node_id = tags_by_node_id
        self.changes: list[_Change] = []
        self.heartbeats: list[int] = []

    def datachange_notification(self, node: OpcNode, _: Any, data: Any) -> None:
        """Keep a change of a tag's node, or of the server's clock."""
        data_value = data.monitored_item.Value
        if node.nodeid in self._tags_by_node_id:
            self.changes += [_Change(tag, data_value) for tag in self._tags_by_node_id[node.nodeid]]
        elif data_value.Value and data_value.Value.Value:
            self.heartbeats.append(timestamp_of(data_value.Value.Value))

    def status_change_notification(self, _: Any) -> None:
        """Do nothing. A lost connection shows in `check_connection`, and a lost subscription in missing heartbeats."""


class OpcSession:
    """One connection's work for a monitor. Call `start`, and then `follow`.

    Both raise an InputError, or whatever asyncua raises, if the server will not do. They raise the store's Conflict or
    NotFound if the monitor has been stopped, changed or deleted.

    Parameters
    ----------
    service : Service
        The service.
    monitor : MonitorRow
        A monitor that has a source.
    client : asyncua.Client
        A connected client of that source.
    """

    def __init__(self, service: Service, monitor: MonitorRow, client: OpcClient) -> None:
        assert monitor.source is not None
        self._service = service
        self._monitor = monitor
        self._client = client

        options = LiveOptions.model_validate(monitor.options)
        self._step_length = microseconds_in(options.step)
        self._delay = microseconds_in(options.delay)
        wanted_seconds = self._step_length / (_SAMPLES_PER_STEP * MICROSECONDS_PER_SECOND)
        self._sampling_seconds = min(max(wanted_seconds, _SHORTEST_SAMPLING_SECONDS), _LONGEST_SAMPLING_SECONDS)

        self._node_names: dict[str, str] = monitor.source["nodes"]  # by tag
        self._nodes = {tag: client.get_node(name) for tag, name in self._node_names.items()}
        self._tags_by_node_id: dict[Any, list[str]] = {}  # several tags may read one node
        for tag, node in self._nodes.items():
            self._tags_by_node_id.setdefault(node.nodeid, []).append(tag)
        self._inbox = _Inbox(self._tags_by_node_id)

        # `start` fills these in.
        self._sensor_tags: set[str] = set()
        self._gaps = GapTracker({}, self._step_length)
        self._last_heartbeat = 0

    async def start(self) -> None:
        """Subscribe, store what was missed since the last connection, and report that the monitor is connected."""
        flowsheet = await asyncio.to_thread(self._service.flowsheet_cache.by_digest, self._monitor.digest)
        self._sensor_tags = set(flowsheet.to_document()["sensors"])

        refused_tags = await self._subscribe()
        await self._wait_for_first_values(expected=len(self._nodes) - len(refused_tags))
        first_values = self._take_first_values()
        self._last_heartbeat = self._inbox.heartbeats[0]
        await self._catch_up(first_values, connected_at=self._last_heartbeat)

        wrong_type_tags = [tag for tag, data_value in first_values.items() if has_wrong_type(data_value)]
        await self._report("connected", _describe_wrong_nodes(refused_tags, wrong_type_tags))

    async def follow(self) -> None:
        """Store changes as they come, and close steps as heartbeats come. It ends only with an exception."""
        loop = asyncio.get_running_loop()
        last_heard = loop.time()
        while True:
            await asyncio.sleep(self._sampling_seconds)
            newest_heartbeat = await self._store_deliveries()
            await self._report_gaps("dropped changes")
            await self._client.check_connection()

            if newest_heartbeat is not None:
                self._last_heartbeat = newest_heartbeat
                last_heard = loop.time()
            elif not self._inbox.heartbeats and loop.time() - last_heard > TIMEOUT_SECONDS:
                # The inbox is looked at again, since it may have been the store that was slow.
                raise InputError("It has gone silent.")

    async def _subscribe(self) -> list[str]:
        """Subscribe to the tags' nodes and to the server's clock. Return the tags whose nodes the server refuses."""
        interval = _MILLISECONDS_PER_SECOND * self._sampling_seconds
        subscription = await self._client.create_subscription(interval, self._inbox)
        nodes = [self._client.get_node(node_id) for node_id in self._tags_by_node_id]
        answers = []  # for each node, a handle if it is accepted, and otherwise a status
        for first in range(0, len(nodes), _NODES_PER_CALL):
            answers += await subscription.subscribe_data_change(
                nodes[first : first + _NODES_PER_CALL], queuesize=_QUEUE_SIZE, sampling_interval=interval
            )
        await subscription.subscribe_data_change(self._client.get_node(_SERVER_CLOCK_NODE), sampling_interval=interval)

        refused_tags = []
        for tags, answer in zip(self._tags_by_node_id.values(), answers, strict=True):
            if not isinstance(answer, int):
                refused_tags += tags
        if len(refused_tags) == len(self._nodes):
            example = self._node_names[refused_tags[0]]
            raise InputError(f"It has none of the nodes, such as {example}. Correct `source.nodes`.")
        return refused_tags

    async def _wait_for_first_values(self, expected: int) -> None:
        """Wait for a heartbeat and so many tags' values, or until the timeout, and check the server's clock."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + TIMEOUT_SECONDS
        while loop.time() < deadline:
            tags_heard = {change.tag for change in self._inbox.changes}
            if self._inbox.heartbeats and len(tags_heard) >= expected:
                break
            await asyncio.sleep(_POLL_SECONDS)

        if not self._inbox.heartbeats:
            raise InputError("It has gone silent.")
        if abs(self._inbox.heartbeats[-1] - now()) > MAX_CLOCK_DIFFERENCE:
            raise InputError("Its clock is more than five minutes from the service's. Set them alike.")

    def _take_first_values(self) -> dict[str, DataValue]:
        """Take each tag's first change out of the inbox. A subscription starts with the values that its nodes have."""
        first_values: dict[str, DataValue] = {}
        later_changes = []
        for change in self._inbox.changes:
            if change.tag in first_values:
                later_changes.append(change)
            else:
                first_values[change.tag] = change.data_value
        self._inbox.changes = later_changes
        return first_values

    async def _catch_up(self, first_values: dict[str, DataValue], connected_at: int) -> None:
        """Store each tag's current reading, and before it those that the monitor has missed."""
        current = {}
        for tag in self._nodes:
            if tag in first_values:
                current[tag] = self._to_reading(tag, first_values[tag])
            else:
                current[tag] = TagReading(tag, connected_at, value=None, quality="bad")

        resume = await asyncio.to_thread(readings.find_resume_point, self._service.store, self._monitor.name)
        if resume.closed_until is None and not resume.newest:
            # This is its first connection. A value that has stood for days must not start the monitor days ago.
            start = max(connected_at, *(reading.time for reading in current.values()))
            self._gaps.last_readings = {tag: reading._replace(time=start) for tag, reading in current.items()}
            await self._store(list(self._gaps.last_readings.values()))
            return

        self._gaps.last_readings = resume.newest
        outage_start = resume.closed_until
        if outage_start is None:
            outage_start = min(reading.time for reading in resume.newest.values())
        outage = Outage(start=outage_start, end=connected_at)
        async for batch in HistoryRecovery(self._gaps, self._nodes, current, outage, self._to_reading).batches():
            await self._store(batch)
        await self._report_gaps("has no history")

    async def _store_deliveries(self) -> int | None:
        """Empty the inbox into the store. Return the newest heartbeat that it held, if any."""
        changes = self._inbox.changes
        newest_heartbeat = max(self._inbox.heartbeats, default=None)
        self._inbox.changes = []
        self._inbox.heartbeats = []

        batch = []
        for tag, data_value in changes:
            batch += self._gaps.add_change(self._to_reading(tag, data_value), data_value, self._last_heartbeat)
        if newest_heartbeat is not None:
            await self._store(batch, complete_until=newest_heartbeat - self._delay)
        elif batch:
            await self._store(batch)
        return newest_heartbeat

    def _to_reading(self, tag: str, data_value: DataValue) -> TagReading:
        return reading_of(tag, data_value, is_sensor=tag in self._sensor_tags)

    async def _store(self, batch: list[TagReading], complete_until: int | None = None) -> None:
        await asyncio.to_thread(readings.receive, self._service.store, self._monitor, batch, complete_until)
        self._service.wake()

    async def _report(self, status: MonitorStatus, detail: str | None) -> None:
        await asyncio.to_thread(monitors.report_status, self._service.store, self._monitor, status, detail)

    async def _report_gaps(self, cause: str) -> None:
        """Report in one event the gaps that have been marked since the last such event, if there are any."""
        gap_starts = self._gaps.gap_starts
        if not gap_starts:
            return
        self._gaps.gap_starts = {}
        since = format_timestamp(min(gap_starts.values()))
        await self._report("gap", f"The server {cause} of {listing(sorted(gap_starts))} since {since}.")


def _describe_wrong_nodes(refused_tags: list[str], wrong_type_tags: list[str]) -> str | None:
    """Return a sentence on the tags that cannot be read, or None if all can."""
    problems = []
    if refused_tags:
        problems.append(f"no node for {listing(refused_tags)}")
    if wrong_type_tags:
        problems.append(f"no single number for {listing(wrong_type_tags)}")
    if not problems:
        return None
    return f"The server has {', and '.join(problems)}. Correct `source.nodes`."
