"""What the monitors' routes take and give."""

import math
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field

from recon.live.bias import TrackedBias
from recon.live.clock import micros
from recon.live.options import LiveOptions
from recon.model.document import Name
from recon.regimes.known import KnownRegimes
from recon.schema import Schema

from ..schemas import Described, Time
from ..store.common import StoredTime, now
from ..store.readings import Counts, Quality, Reading
from .events import StepEvent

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
    regimes: KnownRegimes | None = Field(None, description="Saved regimes, with which to label each steady window.")


class OneReading(Schema):
    tag: str
    time: Stamp
    value: Value
    quality: Quality = "good"


class StoredReading(BaseModel):
    time: datetime
    tag: str
    value: float | None
    quality: Quality
    late: bool = Field(description="Its step had closed when it came.")


class Scan(Schema):
    time: Stamp
    readings: dict[str, Value]


class Push(Schema):
    readings: list[OneReading] = Field(default_factory=list, max_length=MOST_READINGS)
    scans: list[Scan] = Field(default_factory=list, max_length=MOST_READINGS, description="Many tags at one time.")
    complete_until: Stamp | None = Field(None, description="Nothing earlier is to come, so those steps need not wait.")

    def flat(self) -> list[Reading]:
        given = [(one.tag, micros(one.time), one.value, one.quality) for one in self.readings]
        for scan in self.scans:
            time = micros(scan.time)
            given += [(tag, time, value, "good") for tag, value in scan.readings.items()]
        return [
            Reading(tag, time) if value is None or not math.isfinite(value) else Reading(tag, time, value, quality)
            for tag, time, value, quality in given
        ]


class Receipt(Counts):
    ignored: list[str] = Field(description="Tags that the flowsheet does not read. Their readings are not stored.")


class MonitorSummary(BaseModel):
    name: str
    created: StoredTime
    flowsheet: str
    version: int | None
    running: bool
    problems: list[str] = Field(description="What keeps it from reading or reconciling, at present.")
    options: Annotated[dict[str, Any], Described(LiveOptions)]
    source: Source | None
    counts: Counts
    closed_until: StoredTime | None = Field(description="Readings from before this time are late.")
    processed_until: StoredTime | None = Field(description="The steps before this time have their events.")


class MonitorState(MonitorSummary):
    tags: list[str]
    regimes: KnownRegimes | None
    biases: list[TrackedBias]
    latest: Annotated[dict[str, Any], Described(StepEvent)] | None
