"""Feeds a monitor from an OPC UA server that the service's own settings name.

This module connects, and connects again whenever the connection is lost. `opcua_session.py` does the work of one
connection. It uses `opcua_values.py` to read what the server sends, `opcua_history.py` to recover what was missed, and
`opcua_gaps.py` to mark what is lost.
"""

import asyncio
import contextlib
import logging
import threading

from recon.errors import MAX_QUOTED_NAME, InputError

from ..service import Service
from ..settings import OpcServer
from ..store import monitors
from ..store.errors import Conflict, NotFound
from ..store.monitors import MonitorRow
from .opcua_session import TIMEOUT_SECONDS, OpcClient, OpcSession

# The pause before the next try doubles with each failure, so that a server that is down is not pressed.
_SHORTEST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 30.0
# A lost connection keeps one of the server's few sessions for this long.
_SESSION_TIMEOUT_MILLISECONDS = 60_000
# How long `stop` waits for the connection to close. The thread that calls it has other monitors and jobs to attend to.
_STOP_SECONDS = 2

_log = logging.getLogger("recon")


def require_node_ids(nodes: dict[str, str]) -> None:
    """Raise InputError unless asyncua is installed and each tag's node is a well-formed node id."""
    try:
        from asyncua import ua
    except ImportError:
        raise InputError("source: OPC UA needs asyncua. Install recon with its `opcua` extra.") from None
    for tag, node in nodes.items():
        try:
            ua.NodeId.from_string(node).to_binary()
        except Exception:
            raise InputError(
                f"source.nodes.{tag}: '{node[:MAX_QUOTED_NAME]}' is no node id. Write it like ns=2;s=FI1."
            ) from None


class OpcFeed:
    """A thread that stores a monitor's readings from its server. It starts at once, and runs until it is stopped.

    Parameters
    ----------
    service : Service
        The service.
    monitor : MonitorRow
        A monitor that has a source. A changed definition needs another feed.
    """

    def __init__(self, service: Service, monitor: MonitorRow) -> None:
        assert monitor.source is not None
        self._service = service
        self._monitor = monitor
        self._server_name: str = monitor.source["server"]
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = threading.Thread(target=self._run, name="recon-opcua", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Tell the thread to disconnect and end, and wait a moment for it."""
        with contextlib.suppress(RuntimeError):  # it has ended already
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(_STOP_SECONDS)

    def _run(self) -> None:
        """Run the task until it is cancelled. The Runner then cancels asyncua's own tasks, and closes the loop."""
        with asyncio.Runner(loop_factory=lambda: self._loop), contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _keep_connected(self) -> None:
        pause = _SHORTEST_PAUSE_SECONDS
        while True:
            was_connected = await self._follow_until_lost()
            pause = _SHORTEST_PAUSE_SECONDS if was_connected else min(2 * pause, _LONGEST_PAUSE_SECONDS)
            await asyncio.sleep(pause)

    async def _follow_until_lost(self) -> bool:
        """Connect, and store readings until something fails. Return whether it got as far as following the tags."""
        was_connected = False
        try:
            server = self._service.settings.opcua.get(self._server_name)
            if server is None:
                raise InputError("The service's settings no longer name it. Add it to RECON_OPCUA.")
            async with await _make_client(server) as client:
                session = OpcSession(self._service, self._monitor, client)
                await session.start()
                was_connected = True
                await session.follow()
        except (Conflict, NotFound):
            pass  # the monitor has been stopped, changed or deleted, so this feed is about to be stopped
        except Exception as error:
            await self._report_lost_connection(error)
        return was_connected

    async def _report_lost_connection(self, error: Exception) -> None:
        # A library's own message may hold the address, and that may hold a password.
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}."
        _log.warning("Monitor %s has no connection to %s: %s", self._monitor.name, self._server_name, cause)
        detail = f"No connection to '{self._server_name}': {cause}"
        with contextlib.suppress(Exception):  # it may be the store that has failed
            await asyncio.to_thread(monitors.report_status, self._service.store, self._monitor, "disconnected", detail)


async def _make_client(server: OpcServer) -> OpcClient:
    """Return a client for a server. It connects when it is entered."""
    from asyncua import Client

    # Its watchdog drops a server that takes longer than the interval to answer.
    client = Client(server.url.get_secret_value(), timeout=TIMEOUT_SECONDS, watchdog_intervall=TIMEOUT_SECONDS)
    client.session_timeout = _SESSION_TIMEOUT_MILLISECONDS
    client.name = "recon"
    client.description = "recon"
    client.application_uri = server.application_uri
    if server.user:
        client.set_user(server.user)
    if server.password:
        client.set_password(server.password.get_secret_value())
    if server.security:
        await client.set_security_string(server.security.get_secret_value())
    return client
