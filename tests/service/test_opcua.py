"""A monitor on a real OPC UA server, through a link that can be cut."""

import asyncio
import contextlib
import itertools
import threading
from datetime import UTC, datetime

import pytest
from asyncua import Server, ua
from fastapi.testclient import TestClient
from support import tee
from waiting import START, all_pages, ok, refused, steps_of, until

from recon.api.app import create_app
from recon.api.settings import Settings


class Plant:
    """A and B change all the time and have a history. C has none, and changes when told. D is text."""

    def __init__(self):
        self.written, self.linked, self._links, self._loop = (
            {"A": [], "B": [], "C": []},
            True,
            [],
            asyncio.new_event_loop(),
        )
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.do(self._start())

    def do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    async def _start(self):
        self._server = Server()
        await self._server.init()
        self._server.set_endpoint("opc.tcp://127.0.0.1:0")
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        space, objects = await self._server.register_namespace("urn:plant"), self._server.nodes.objects
        self._nodes = {tag: await objects.add_variable(ua.NodeId(tag, space), tag, 0.0) for tag in "ABC"}
        await objects.add_variable(ua.NodeId("D", space), "D", "open")
        await self._server.start()
        self._server.iserver.history_manager.storage.max_history_data_response_size = 3  # so it needs continuing
        await self._server.historize_node_data_change([self._nodes["A"], self._nodes["B"]])
        await self.write("C", 40.0)
        self._writer = asyncio.create_task(self._vary())
        self._relay = await asyncio.start_server(self._link, "127.0.0.1", 0)
        self.url = f"opc.tcp://127.0.0.1:{self._relay.sockets[0].getsockname()[1]}"

    async def write(self, tag, value, status=ua.StatusCodes.Good, source=None):
        now = datetime.now(UTC)
        await self._nodes[tag].write_value(ua.DataValue(ua.Variant(value), ua.StatusCode(status), source or now, now))
        self.written[tag].append(value)

    async def _vary(self):
        while True:
            ripple = len(self.written["A"]) * 0.618034 % 1 / 10
            await self.write("A", 100 + ripple), await self.write("B", 60 + ripple)
            await asyncio.sleep(0.1)

    async def _link(self, reader, writer):
        async def carry(source, target):
            with contextlib.suppress(OSError), contextlib.closing(target):
                while self.linked and (data := await source.read(65536)) and self.linked:
                    target.write(data)

        # A new connection waits for the link. If it failed, the number of failures would depend on timing.
        while not self.linked:
            await asyncio.sleep(0.01)
        other_reader, other_writer = await asyncio.open_connection("127.0.0.1", self._server.bserver.port)
        await asyncio.gather(carry(reader, other_writer), carry(other_reader, writer))

    async def stop(self):
        self._writer.cancel()
        self._relay.close()
        await self._server.stop()


@pytest.fixture
def plant():
    plant = Plant()
    yield plant
    plant.do(plant.stop())


def test_a_lost_connection_and_a_restart_lose_nothing_and_count_nothing_twice(plant, tmp_path):
    settings = Settings(data=tmp_path, workers=1, opcua={"dcs": {"url": plant.url}})
    options = {"step": "100ms", "window": "1s", "delay": "300ms", "keep": ["C"]}

    def statuses():
        return all_pages(client, "/monitors/m/events", kind="status", order="oldest")

    def a_while():
        count = len(plant.written["A"]) + 5
        return until(lambda: len(plant.written["A"]) >= count and count)

    def latest():
        return ok(client.get("/monitors/m"))["latest"] or {"readings": {}, "set_aside": {}, "state": None}

    with TestClient(create_app(settings)) as client:
        ok(client.put("/flowsheets/tee", json=tee().to_document()))
        definition = {"flowsheet": "tee", "options": options, "source": {"server": "dcs"}}
        refused(
            client.put("/monitors/m", json=definition | {"source": {"server": "dcs", "nodes": {"A": "?"}}}), 422, "node"
        )
        ok(client.put("/monitors/m", json=definition))
        refused(client.post("/monitors/m/readings", json={}), 409, "'dcs'")
        until(lambda: latest()["state"] == "steady")
        assert latest()["readings"]["C"] == 40  # it was reported once, and stands

        # Its step is still open when the link goes, and it must not stand through the gap.
        plant.do(plant.write("C", 40.2))
        until(lambda: len(all_pages(client, "/monitors/m/readings", tag="C")) == 2)
        plant.linked = False
        until(lambda: ok(client.get("/monitors/m"))["problems"])
        a_while()
        plant.do(plant.write("C", 40.5))
        plant.linked = True
        until(lambda: latest()["readings"]["C"] == 40.5)
        assert ok(client.get("/monitors/m"))["problems"] == []
        # Some servers keep a value's time when it turns bad, and when it recovers.
        plant.do(plant.write("C", 0.0, ua.StatusCodes.BadNoCommunication, START))
        until(lambda: latest()["set_aside"] == {"C": "bad_quality"})
        plant.do(plant.write("C", 40.5, source=START))
        until(lambda: latest()["readings"]["C"] == 40.5)

        wrong = {"server": "dcs", "nodes": {"B": "ns=2;s=E", "C": "ns=2;s=D"}}
        ok(client.put("/monitors/wrong", json=definition | {"source": wrong}))
        assert until(lambda: ok(client.get("/monitors/wrong"))["problems"]) == [
            "The server has no node for B, and no single number for C. Correct `source.nodes`."
        ]
        ok(client.delete("/monitors/wrong"))

    count = a_while()
    with TestClient(create_app(settings)) as client:
        last = datetime.now(UTC)
        until(lambda: datetime.fromisoformat(latest()["time"]) > last)
        stored = all_pages(client, "/monitors/m/readings", tag="A")
        steps, told = steps_of(client, "m"), statuses()

    values = [reading["value"] for reading in sorted(stored, key=lambda r: datetime.fromisoformat(r["time"]))][1:]
    first = plant.written["A"].index(values[0])
    assert values == plant.written["A"][first : first + len(values)]
    assert first + len(values) >= count
    times = [datetime.fromisoformat(step["time"]) for step in steps]
    assert {(later - earlier).total_seconds() for earlier, later in itertools.pairwise(times)} == {0.1}
    assert [e["status"] for e in told if e["status"] != "started"][1:4] == ["disconnected", "gap", "connected"]
    assert next(event["detail"] for event in told if event["status"] == "gap").startswith(
        "The server has no history of C "
    )
    seen = [step["readings"]["C"] for step in steps]
    assert [now for before, now in zip([0, *seen], seen, strict=False) if now != before] == [
        40,
        40.2,
        None,
        40.5,
        None,
        40.5,
    ]
