"""What the service's tests share."""

import time
from datetime import UTC, datetime, timedelta

import jsonschema
import numpy as np

START = datetime(2024, 5, 1, tzinfo=UTC)


def until(condition, seconds=90):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.05)
    return value


def ok(reply):
    assert reply.is_success, reply.text
    return reply.json() if reply.content else None


def assert_as_described(client, route, reply):
    """Against the OpenAPI description of GET `route`, and with no key that it leaves out."""

    def closed(part):
        if isinstance(part, dict):
            inner = {key: closed(value) for key, value in part.items()}
            return {"additionalProperties": False} | inner if "properties" in part else inner
        return list(map(closed, part)) if isinstance(part, list) else part

    spec = ok(client.get("/openapi.json"))
    schema = spec["paths"][route]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    jsonschema.Draft202012Validator(schema | {"components": closed(spec["components"])}).validate(reply)


def refused(reply, status, words):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), reply.text
    assert words in reply.json()["detail"]


def all_pages(client, path, **query):
    items = []
    while True:
        page = ok(client.get(path, params=query))
        items += page["items"]
        if page["next"] is None:
            return items
        query["cursor"] = page["next"]


def minute(number):
    return (START + timedelta(minutes=number)).isoformat().replace("+00:00", "Z")


def scans(count, seed=0):
    """Simulated readings of the tee, one a minute."""
    values = np.random.default_rng(seed).normal([100, 60, 40], 0.5, (count, 3))
    return [
        {"time": minute(at), "readings": dict(zip("ABC", row, strict=True))} for at, row in enumerate(values.tolist())
    ]


def caught_up(client, name):
    def state():
        monitor = ok(client.get(f"/monitors/{name}"))
        return monitor["processed_until"] == monitor["closed_until"] and monitor

    return until(state)


def steps_of(client, name):
    events = all_pages(client, f"/monitors/{name}/events", kind="step", order="oldest")
    return [{key: value for key, value in event.items() if key != "id"} for event in events]


def without_results(events):
    """A result's last digits depend on which spans were solved with it."""
    return [event | {"result": event["result"] and event["result"]["status"]} for event in events if "result" in event]
