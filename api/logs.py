"""One log for the service and its libraries, as a line of JSON or of text for each record."""

import logging
import sys
from datetime import UTC, datetime

import orjson

from .settings import Settings


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = getattr(record, "fields", {})
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if not self._as_json:
            pairs = "".join(f" {key}={value!r}" for key, value in fields.items())
            return f"{time} {record.levelname} {record.getMessage()}{pairs}\n{trace}".rstrip()
        line = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return orjson.dumps(line | fields | ({"exception": trace} if trace else {}), default=str).decode()


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_Lines(settings.log_format == "json" if settings.log_format else not sys.stdout.isatty()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("recon").setLevel(settings.log_level.upper())
    # It logs addresses with their passwords, and each failure that the monitor reports anyway.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
