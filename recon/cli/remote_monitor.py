"""A monitor in a running service, as `recon replay --to` feeds it."""

import http.client
import os
import time
import urllib.error
import urllib.parse
import urllib.request
from collections import Counter
from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path
from typing import Any

import orjson

from ..errors import InputError
from ..live.clock import format_timestamp
from ..live.monitor import Monitor
from ..live.sampling import Sample

_READINGS_PER_REQUEST = 50_000  # a few megabytes, well within the service's limit on a body
_REPLY_SECONDS = 300  # for one request; defining a monitor compiles its flowsheet
# A busy service is asked again at this interval, for this long.
_RETRY_SECONDS = 5
_BUSY_SECONDS = 120.0
_NANOSECONDS_PER_MICROSECOND = 1000


class RemoteMonitor:
    """Talks to one monitor of a service, with the token in RECON_TOKEN.

    Parameters
    ----------
    url : str
        Like http://127.0.0.1:8000/monitors/NAME.
    """

    def __init__(self, url: str) -> None:
        service, separator, name = url.rpartition("/monitors/")
        if not (separator and name and "/" not in name and service.startswith(("http://", "https://"))):
            raise InputError("--to: write it like http://127.0.0.1:8000/monitors/NAME.")
        self._url = url
        self._service = service
        self._name = name

    def define(self, flowsheet: str, monitor: Monitor) -> None:
        """Make the service's monitor like a local one.

        Parameters
        ----------
        flowsheet : str
            A name that the service knows, or a file. A file's flowsheet is stored there under the monitor's name.
        monitor : Monitor
            It supplies the options and the regimes.
        """
        if Path(flowsheet).is_file():
            stored = _request("PUT", f"{self._service}/flowsheets/{self._name}", monitor.flowsheet.to_document())
            flowsheet = stored["name"]
        definition = {
            "flowsheet": flowsheet,
            "options": monitor.options.model_dump(mode="json"),
            "regimes": monitor.regimes.model_dump(mode="json") if monitor.regimes else None,
        }
        _request("PUT", self._url, definition)

    def push(self, samples: Sequence[Sample], until: int) -> Counter[str]:
        """Send readings, and say up to when they are complete.

        Parameters
        ----------
        samples : sequence of Sample
            The readings.
        until : int
            In microseconds since 1970. A time in the future is taken as the present.

        Returns
        -------
        Counter
            The number of readings by what the service did with them.
        """
        url = f"{self._url}/readings"
        readings = [
            {"tag": sample.tag, "time": format_timestamp(sample.time), "value": sample.value} for sample in samples
        ]
        counts = Counter[str]()
        for first in range(0, len(readings), _READINGS_PER_REQUEST):
            receipt = _request("POST", url, {"readings": readings[first : first + _READINGS_PER_REQUEST]})
            counts.update({outcome: count for outcome, count in receipt.items() if outcome != "ignored"})
        now = time.time_ns() // _NANOSECONDS_PER_MICROSECOND
        _request("POST", url, {"complete_until": format_timestamp(min(until, now))})
        return counts


def _request(method: str, url: str, body: Any) -> Any:
    """Send JSON, and return the reply. A service that refuses, or is not there, is an InputError."""
    request = urllib.request.Request(urllib.parse.quote(url, ":/%[]"), orjson.dumps(body), method=method)
    request.add_header("Content-Type", "application/json")
    token = os.environ.get("RECON_TOKEN")
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            with urllib.request.urlopen(request, timeout=_REPLY_SECONDS) as reply:
                return orjson.loads(reply.read())
        except urllib.error.HTTPError as error:
            if error.code == HTTPStatus.SERVICE_UNAVAILABLE and time.monotonic() < deadline:
                time.sleep(_RETRY_SECONDS)
            elif error.headers.get_content_type() == "application/problem+json":
                raise InputError(f"--to: {orjson.loads(error.read())['detail']}") from None
            else:
                raise InputError(f"--to: {url} answers {error.code} {error.reason}. Check the address.") from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise InputError(f"--to: no recon answers at {url} ({cause}). Start it with `recon serve`.") from None
