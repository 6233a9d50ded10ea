"""What a finished job's `result` holds, by kind."""

from datetime import datetime

from pydantic import BaseModel, Field

from recon.design.reply import DesignReply


class TagAsRead(BaseModel):
    tag: str
    uom: str | None
    readings: int = Field(description="How many it has.")
    rejected: dict[str, int] = Field(description="The number of cells that were not used, by what they held.")


class FirstRows(BaseModel):
    time: list[datetime] | None
    tags: dict[str, list[float | None]]


class ReadResult(BaseModel):
    notes: list[str]
    rows: int
    start: datetime | None
    end: datetime | None
    tags: list[TagAsRead]
    text_columns: list[str]
    first_rows: FirstRows


class ReconcileResult(BaseModel):
    overview: str
    statuses: dict[str, int] = Field(description="The number of spans with each status.")


class StudyResult(ReconcileResult):
    advice: list[str]


JobResult = ReadResult | StudyResult | ReconcileResult | DesignReply
