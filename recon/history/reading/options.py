"""What the user may declare about a file that the file itself leaves open."""

import io
from collections.abc import Sequence
from typing import Literal, TypedDict

from pydantic import ConfigDict, Field, field_validator

from recon.schema import Schema

from .spelling.zones import find_zone

RepeatedHour = Literal["first", "second", "drop"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
QualityScheme = Literal["opc-ua", "opc-da", "ip21", "wincc", "phd", "none"]

_NEVER_SEPARATORS = '"\r\n\0'
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "blank": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(Schema):
    """The options of `read`. Whatever is left out is worked out from the file."""

    model_config = ConfigDict(frozen=True)

    timezone: str | None = Field(
        default=None, description="Zone of the file's clock: a name such as Europe/Oslo, UTC, or +01:00."
    )
    repeated_hour: RepeatedHour | None = Field(
        default=None,
        description="Where a time in autumn's repeated hour belongs when the row order does not tell.",
    )
    date_order: DateOrder | None = Field(
        default=None, description="Order of day, month and year in dates such as 01/02/24."
    )
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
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
    quality: QualityScheme | None = Field(
        default=None, description="Scheme of the numeric quality codes; 'none' to apply no quality column."
    )
    missing: list[float] = Field(default_factory=list, description="Further numbers that stand for a missing reading.")
    zero_is_missing: bool = Field(
        default=False, description="Exactly 0 means invalid, except in switches that hold only 0 and 1."
    )

    @field_validator("timezone")
    @classmethod
    def _require_known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            find_zone(name)
        return name

    @field_validator("separator")
    @classmethod
    def _as_one_character(cls, separator: str | None) -> str | None:
        """Return the separator as the character itself, also if it is given by name."""
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        is_punctuation = separator.isascii() and not separator.isalnum()
        if len(separator) != 1 or not is_punctuation or separator in _NEVER_SEPARATORS:
            raise ValueError("The separator is one punctuation character, 'tab' or 'space'.")
        return separator

    @field_validator("encoding")
    @classmethod
    def _require_known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                # Unlike `codecs.lookup`, this also refuses codecs that do not give text, such as base64.
                io.TextIOWrapper(io.BytesIO(), encoding=name)
            except LookupError:
                raise ValueError(f"'{name}' is not a text encoding; try utf-8, utf-16 or cp1252.") from None
        return name


class ReadOptionsKeywords(TypedDict, total=False):
    """The fields of `ReadOptions` as keyword arguments. `read` describes each."""

    timezone: str | None
    repeated_hour: RepeatedHour | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    separator: str | None
    encoding: str | None
    sheet: str | None
    header_line: int | None
    time_column: str | int | None
    tag_column: str | int | None
    value_column: str | int | None
    quality: QualityScheme | None
    missing: Sequence[float]
    zero_is_missing: bool
