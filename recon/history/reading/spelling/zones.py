"""The names of time zones, as cells, headings and the user write them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from recon.errors import InputError, did_you_mean

MINUTES_PER_HOUR = 60

# CST, IST, BST and the like are left out, because each names several zones.
_HOURS_FROM_UTC = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "aest": 10,
    "aedt": 11,
}  # fmt: skip

# "+01:00", "-0330" or "utc-5"
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?")
_REGION_AND_CITY = re.compile(r"[a-z]+(?:/[a-z_]+)+")  # "europe/oslo"
_CET_AND_CEST = re.compile(r"\bcet\W{1,3}cest\b")  # "cet/cest"
_UTC_IN_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[-+][\d:]+)?(?![a-z])")  # the "utc+1" of "time (utc+1)"


def parse_offset_minutes(text: str) -> int | None:
    """Return the minutes ahead of UTC for 'Z', '+01:00', 'UTC-5', 'CEST' and the like, and None for other text."""
    text = text.strip().lower()
    if text in _HOURS_FROM_UTC:
        return MINUTES_PER_HOUR * _HOURS_FROM_UTC[text]
    match = _OFFSET.fullmatch(text)
    if not match:
        return None
    minutes = MINUTES_PER_HOUR * int(match["hours"]) + int(match["minutes"] or 0)
    return -minutes if match["sign"] == "-" else minutes


def find_zone(name: str) -> tzinfo:
    """Return the time zone that has a name.

    Parameters
    ----------
    name : str
        Such as "Europe/Oslo", "UTC" or "+01:00", in upper or lower case.

    Returns
    -------
    tzinfo
        A zone of the IANA database if one has the name, and otherwise a fixed offset.

    Raises
    ------
    InputError
        If the name is neither.
    """
    lower_case = name.strip().lower()
    if lower_case in ("utc", "z"):
        return UTC
    if lower_case in _iana_names():
        return ZoneInfo(_iana_names()[lower_case])
    minutes = parse_offset_minutes(name)
    if minutes is not None:
        return timezone(timedelta(minutes=minutes))
    raise InputError(
        f"'{name}' is not a time zone; --timezone takes a name such as Europe/Oslo, UTC, or +01:00."
        + did_you_mean(name, _iana_names().values())
    )


def find_zone_name_in_heading(heading: str) -> str | None:
    """Return the zone that a heading such as 'Time (UTC+1)' or 'Date CET/CEST' names, or None if it names none."""
    heading = heading.lower()
    for name in _REGION_AND_CITY.findall(heading):
        if name in _iana_names():
            return _iana_names()[name]
    if _CET_AND_CEST.search(heading):
        return "CET"
    match = _UTC_IN_HEADING.search(heading)
    if match and parse_offset_minutes(match[0]) is not None:
        return match[0]
    return None


@cache
def _iana_names() -> dict[str, str]:
    """Return the names of the IANA database, by their lower case."""
    return {name.lower(): name for name in available_timezones()}
