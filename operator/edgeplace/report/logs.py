"""Structured logs: a JSON object a line, or plain lines on a terminal."""

import json
import logging
import time

from edgeplace.api.readouts import format_time

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "settings", "k8s_skip", "k8s_ref"}
_QUIET_FOR = 60.0


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        head = {
            "time": format_time(record.created),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        fields = {key: value for key, value in vars(record).items() if key not in _BUILT_IN}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(head | {"logger": record.name} | fields, default=str)
        return "  ".join([*head.values(), *(f"{key}={value}" for key, value in fields.items())])


class _Throttle(logging.Filter):
    """kopf logs each retry of each watch, which is a flood while the API server is away."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("edgeplace") or record.levelno < logging.WARNING:
            return True
        place, now = (record.pathname, record.lineno), time.monotonic()
        if now - self._last.get(place, -_QUIET_FOR) < _QUIET_FOR:
            return False
        self._last[place] = now
        return True


def _is_worth_saying(record: logging.LogRecord) -> bool:
    """kopf asks for the CRD of every kind that is watched only where it exists, such as Argo's Rollout."""
    return not (record.name.startswith("kopf") and str(record.msg).startswith("Unresolved resources"))


def configure_logs(as_json: bool, verbose: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    handler.addFilter(_is_worth_saying)
    handler.addFilter(_Throttle())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("edgeplace").setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.captureWarnings(True)
