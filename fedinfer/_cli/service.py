"""What the long-running commands share."""

import getpass
import json
import logging
import signal
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import typer

from protocol.errors import stack_of

LogFormat = Annotated[
    Literal["text", "json"], typer.Option(envvar="FEDINFER_LOG_FORMAT", help="json gives an object a line.")
]

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class _Formatter(logging.Formatter):
    """A fixed message and named fields. An exception's text may quote data, so it is left out."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname, "message": record.getMessage().strip()}
        fields: dict[str, Any] = {
            k: v for k, v in vars(record).items() if k not in _BUILT_IN and v is not None
        }
        if record.exc_info and (error := record.exc_info[1]):
            fields["exception"] = type(getattr(error, "orig", error)).__name__
            fields["stack"] = stack_of(error)
        if self._as_json:
            return json.dumps(head | fields, default=str)
        return " ".join(
            [*head.values(), *(f"{key}={json.dumps(value, default=str)}" for key, value in fields.items())]
        )


def start_logging(format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("fedinfer").setLevel(logging.INFO)


def treat_termination_as_interrupt() -> None:
    """So that a service manager's stop runs the same clean-up as Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def console_user() -> str:
    """Who ran this command, for an audit record."""
    try:
        return f"console {getpass.getuser()}"
    except (KeyError, OSError):
        return "console"
