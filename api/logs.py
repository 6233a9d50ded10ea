"""One log for the service and its libraries, with a line of JSON or of text for each record.

A record may bring named values of its own, as in `log.info("Job ended", extra={"fields": {"job": job_id}})`.
"""

import logging
import sys
from datetime import UTC, datetime

import orjson

from .settings import Settings


class _JsonFormatter(logging.Formatter):
    """Writes each record as one JSON object, for programs to read."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": _time_of(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(line, default=str).decode()


class _TextFormatter(logging.Formatter):
    """Writes each record as a line of text, with any traceback below it."""

    def format(self, record: logging.LogRecord) -> str:
        text = f"{_time_of(record)} {record.levelname} {record.getMessage()}"
        for key, value in getattr(record, "fields", {}).items():
            text += f" {key}={value!r}"
        if record.exc_info:
            text += f"\n{self.formatException(record.exc_info)}"
        return text.rstrip()


def _time_of(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


def configure(settings: Settings) -> None:
    """Send the whole process's log to the standard output, in place of any handlers that it has.

    Parameters
    ----------
    settings : Settings
        They give the format, and the level of recon's own records. Other libraries log only warnings and errors.
    """
    log_format = settings.log_format
    if log_format is None:
        log_format = "text" if sys.stdout.isatty() else "json"
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_JsonFormatter() if log_format == "json" else _TextFormatter())

    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("recon").setLevel(settings.log_level.upper())
    # The OPC UA client logs addresses with their passwords, and each failure that the monitor reports anyway.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
