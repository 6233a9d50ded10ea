"""Looks up a monitor's most recent events in the store."""

import orjson

from recon.live.events import EventJson

from ..store import monitors
from ..store.database import Store
from ..store.monitors import EventQuery


def latest_event_id(store: Store, name: str) -> int:
    """Return the id of a monitor's newest event, or 0 if it has none. Raise NotFound if there is no such monitor."""
    events = monitors.list_events(store, name, EventQuery.model_validate({"limit": 1})).items
    return events[0].id if events else 0


def latest_steps(store: Store, name: str, count: int) -> list[EventJson]:
    """Return up to `count` of a monitor's newest `step` events, in order of time, and each with its `id`."""
    events = monitors.list_events(store, name, EventQuery.model_validate({"kind": "step", "limit": count})).items
    return [orjson.loads(event.json) for event in reversed(events)]
