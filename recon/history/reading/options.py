"""What the user may declare about a file that the file itself leaves open."""

import io
from typing import Literal

from pydantic import ConfigDict, Field, field_validator

from recon.schema import Schema

from .zones import zone_named

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "blank": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(Schema):
    """The options of `read`. Whatever is left out is worked out from the file."""

    model_config = ConfigDict(frozen=True)

    timezone: str | None = Field(
        default=None, description="Zone of the file's clock: a name such as Europe/Oslo, UTC, or +01:00."
    )
    repeated_hour: Literal["first", "second", "drop"] | None = Field(
        default=None,
        description="Where a time in autumn's repeated hour belongs when the row order does not tell.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Order of day, month and year in dates such as 01/02/24."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    separator: str | None = Field(
        default=None, description="What parts the cells of a text file: one character, 'tab' or 'space'."
    )
    encoding: str | None = Field(default=None, description="Encoding of a text file, such as cp1250.")
    sheet: str | None = Field(default=None, description="Name of the workbook sheet that holds the data.")
    header_line: int | None = Field(
        default=None, ge=0, description="Line that holds the tag names, from 1; 0 if there is none."
    )
    time_column: str | None = Field(
        default=None, description="Heading or number (from 1) of the time column; 'none' if there is none."
    )
    tag_column: str | None = Field(
        default=None,
        description="Heading or number of the column of tag names in a long file; 'none' for a wide file.",
    )
    value_column: str | None = Field(
        default=None, description="Heading or number of the column of values in a long file."
    )
    quality: Literal["opc-ua", "opc-da", "ip21", "wincc", "phd", "none"] | None = Field(
        default=None, description="Scheme of the numeric quality codes; 'none' to apply no quality column."
    )
    missing: list[float] = Field(default_factory=list, description="Further numbers that stand for a missing reading.")
    zero_is_missing: bool = Field(
        default=False, description="Exactly 0 means invalid, except in switches that hold only 0 and 1."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
            raise ValueError("The separator is one punctuation character, 'tab' or 'space'.")
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), encoding=name)
            except LookupError:
                raise ValueError(f"'{name}' is not a text encoding; try utf-8, utf-16 or cp1252.") from None
        return name
