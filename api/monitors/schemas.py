"""What the monitors' routes take and give."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field

from recon.live.bias import Bias
from recon.live.options import LiveOptions
from recon.model.document import Name
from recon.schema import Schema

from ..schemas import Time
from ..store.common import micros, now
from ..store.monitors import Counts, Reading

MOST_READINGS = 200_000
_AHEAD = 300_000_000  # microseconds


def _zoned_and_past(time: datetime) -> datetime:
    if time.tzinfo is None:
        raise ValueError("it has no zone. End it with Z for UTC, or with an offset such as +02:00.")
    if micros(time) > now() + _AHEAD:
        raise ValueError("it is more than five minutes ahead of the service's clock. Check its zone and both clocks.")
    return time


Stamp = Annotated[Time, AfterValidator(_zoned_and_past)]
Value = Annotated[float, Field(allow_inf_nan=True)] | None


class Source(Schema):
    server: Name = Field(description="A name from the service's RECON_OPCUA, never an address.")
    nodes: dict[Name, Name] = Field(default_factory=dict, description="Node ids by tag, where the pattern fails.")


class Definition(Schema):
    flowsheet: str = Field(description="A stored or built-in name. The monitor stays with the version that it has now.")
    options: LiveOptions = Field(default_factory=lambda: LiveOptions.model_validate({}))
    source: Source | None = Field(None, description="Without it, readings are pushed.")


class OneReading(Schema):
    tag: str
    time: Stamp
    value: Value
    quality: Literal["good", "uncertain", "bad"] = "good"


class Scan(Schema):
    time: Stamp
    values: dict[str, Value]


class Push(Schema):
    readings: list[OneReading] = Field(default_factory=list, max_length=MOST_READINGS)
    scans: list[Scan] = Field(default_factory=list, max_length=MOST_READINGS, description="Many tags at one time.")
    complete_until: Stamp | None = Field(None, description="Nothing earlier is to come, so those steps need not wait.")

    def flat(self) -> list[Reading]:
        given = [(one.tag, micros(one.time), one.value, one.quality == "good") for one in self.readings]
        for scan in self.scans:
            time = micros(scan.time)
            given += [(tag, time, value, True) for tag, value in scan.values.items()]
        return [
            Reading(tag, time, value, good)
            if value is not None and math.isfinite(value)
            else Reading(tag, time, None, False)
            for tag, time, value, good in given
        ]


class Receipt(Counts):
    ignored: list[str] = Field(description="Tags that the flowsheet does not read. Their readings are not stored.")


class MonitorSummary(BaseModel):
    name: str
    created: datetime
    flowsheet: str
    version: int | None
    running: bool
    problem: str | None
    options: dict[str, Any]
    source: Source | None
    counts: Counts
    closed: datetime | None = Field(description="Readings from before this time are late.")
    done: datetime | None = Field(description="The steps before this time have their events.")


class MonitorState(MonitorSummary):
    tags: list[str]
    biases: list[Bias]
    latest: dict[str, Any] | None = Field(description="The last `step` event.")
