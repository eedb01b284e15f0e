"""Structured logs on standard error: an event and its facts, as text or as JSON lines."""

import json
import logging
from datetime import UTC, datetime


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage()
        facts = {k: v for k, v in getattr(record, "facts", {}).items() if v is not None}
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_json:
            return json.dumps({"time": time, "level": level, "event": event} | facts | trace)
        # JSON quoting keeps a user's text from forging a line of its own.
        pairs = [f"{name}={json.dumps(value)}" for name, value in facts.items()]
        return "\n".join([" ".join([time, level, event, *pairs]), *trace.values()])


def configure(log_format: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=log_format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("lipgrad_service").setLevel(level.upper())
