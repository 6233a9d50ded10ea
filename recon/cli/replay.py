import http.client
import math
import os
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from ..errors import InputError
from ..history.reading.options import ReadOptions
from ..live.clock import iso
from ..live.monitor import Monitor
from ..live.narration import Narrator
from ..live.options import LiveOptions
from ..live.replay import Recording, usual_step
from ..model import files
from ..regimes.known import KnownRegimes
from ..schema import validate
from .shared import (
    FlowsheetName,
    HistoryFile,
    KeyTags,
    Step,
    flags_from_schemas,
    given,
    load_quietly,
    read_with_notes,
    tag_list,
)

_PATIENCE = 120.0  # seconds with a service that is busy
_AT_ONCE = 50_000  # readings


@flags_from_schemas
def command(
    flowsheet: FlowsheetName,
    history: HistoryFile,
    options: Annotated[Path | None, typer.Option(help="A .json or .yaml file of a monitor's options.")] = None,
    step: Step = None,
    window: Annotated[str | None, typer.Option(help="What must be steady. Default: 20 steps.")] = None,
    key_tags: KeyTags = None,
    regimes: Annotated[Path | None, typer.Option(help="A file of saved regimes, to label steady windows.")] = None,
    speed: Annotated[float | None, typer.Option(min=1e-3, help="Times real time. Default: no waiting.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print every event as a line of JSON.")] = False,
    to: Annotated[
        str | None, typer.Option(help="Feed a service instead, at http://HOST:PORT/monitors/NAME, with RECON_TOKEN.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    plant, record = load_quietly(flowsheet), read_with_notes(history, reading)
    chosen = (files.load(options) if options else None) or {}
    if isinstance(chosen, dict):
        chosen |= given(step=step, window=window, key_tags=tag_list(key_tags, record))
        chosen["step"] = chosen.get("step") or usual_step(record)
    monitor = Monitor(plant, validate(LiveOptions, chosen, "options"), KnownRegimes.load(regimes) if regimes else None)
    recording, narrator, stored = Recording(record, monitor), Narrator(), Counter[str]()
    for warning in recording.warnings:
        print(warning, file=sys.stderr)
    if to:
        _define(to, flowsheet, monitor)

    seconds = monitor.options.step.total_seconds()
    steps = math.ceil(min(0.2 * speed / seconds, 200)) if speed else 200
    for samples, until in recording.batches(steps):
        began = time.monotonic()
        if to:
            readings = [{"tag": one.tag, "time": iso(one.time), "value": one.value} for one in samples]
            for first in range(0, len(readings), _AT_ONCE):
                receipt = _call("POST", f"{to}/readings", {"readings": readings[first : first + _AT_ONCE]})
                stored.update({key: count for key, count in receipt.items() if key != "ignored"})
            _call("POST", f"{to}/readings", {"complete_until": iso(min(until, time.time_ns() // 1000))})
        else:
            for event in monitor.advance(samples, until)[0]:
                if line := orjson.dumps(event).decode() if json else narrator.line(event):
                    print(line, flush=bool(speed))
        if speed:
            time.sleep(max(0.0, steps * seconds / speed - (time.monotonic() - began)))
    if to:
        print("Readings: " + ", ".join(f"{count:,} {word}" for word, count in stored.items()) + ".")
    elif not json:
        print(narrator.summary(monitor.biases))


def _define(url: str, flowsheet: str, monitor: Monitor) -> None:
    """A flowsheet from a file is stored under the monitor's name."""
    service, found, name = url.rpartition("/monitors/")
    if not (found and name and "/" not in name and service.startswith(("http://", "https://"))):
        raise InputError("--to: write it like http://127.0.0.1:8000/monitors/NAME.")
    if Path(flowsheet).is_file():
        flowsheet = _call("PUT", f"{service}/flowsheets/{name}", monitor.flowsheet.to_document())["name"]
    options, regimes = (part and part.model_dump(mode="json") for part in (monitor.options, monitor.regimes))
    _call("PUT", url, {"flowsheet": flowsheet, "options": options, "regimes": regimes})


def _call(method: str, url: str, body: Any) -> Any:
    request = urllib.request.Request(urllib.parse.quote(url, ":/%[]"), orjson.dumps(body), method=method)
    request.add_header("Content-Type", "application/json")
    if token := os.environ.get("RECON_TOKEN"):
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    patient_until = time.monotonic() + _PATIENCE
    while True:
        try:
            with urllib.request.urlopen(request, timeout=300) as reply:
                return orjson.loads(reply.read())
        except urllib.error.HTTPError as error:
            if error.code == 503 and time.monotonic() < patient_until:
                time.sleep(5)
            elif error.headers.get_content_type() == "application/problem+json":
                raise InputError(f"--to: {orjson.loads(error.read())['detail']}") from None
            else:
                raise InputError(f"--to: {url} answers {error.code} {error.reason}. Check the address.") from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise InputError(f"--to: no recon answers at {url} ({cause}). Start it with `recon serve`.") from None
