"""The monitors, and each one's live page."""

from datetime import timedelta

import orjson
from fastapi import APIRouter, Response

from recon.flowsheet import plant_of
from recon.live.options import LiveOptions
from recon.report.blocks import attempted
from recon.report.live import recent, standing

from ..access import Granted
from ..flowsheets import list_flowsheets
from ..monitors.routes import get_monitor, list_monitors
from ..service import TheService
from ..store import monitors
from ..store.monitors import EventQuery
from .fragments import page

router = APIRouter(prefix="/pages", include_in_schema=False)
_STEPS, _FEWEST_STEPS, _MOST_VALUES = 240, 10, 100_000


@router.get("/live")
def all_monitors(service: TheService, access: Granted) -> Response:
    listed, flowsheets = list_monitors(service).items, list_flowsheets(service).items
    return page("monitors.html", monitors=listed, flowsheets=flowsheets, servers=service.settings.opcua, access=access)


@router.get("/live/{name}")
def one_monitor(service: TheService, access: Granted, name: str, tag: str = "", seen: str = "") -> Response:
    """204 if nothing has changed since the page that had the mark `seen`."""
    row = monitors.get(service.store, name)
    newest, _ = monitors.events_of(service.store, name, EventQuery.model_validate({"limit": 1}))
    mark = f"{newest[0][0] if newest else 0} {row.running} {row.counts}"
    if mark == seen:
        return Response(status_code=204)
    state, plant = get_monitor(service, name), service.library.of_row(row).flowsheet
    most = max(_FEWEST_STEPS, min(_STEPS, _MOST_VALUES // len(plant_of(plant).quantities)))
    events, _ = monitors.events_of(service.store, name, EventQuery.model_validate({"kind": "step", "limit": most}))
    steps = [orjson.loads(content) for _, _, content in reversed(events)]
    tag = tag if tag in state.tags else state.tags[0]
    step = LiveOptions.model_validate(state.options).step // timedelta(milliseconds=1)
    now = attempted("The state", lambda: standing(steps, state.biases, state.running)) if steps else []
    past = attempted("The trend", lambda: recent(plant, steps, tag, step)) if steps else []
    return page("monitor.html", monitor=state, mark=mark, tag=tag, now=now, past=past, access=access)
