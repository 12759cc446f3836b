"""The file in which a running agent says how it is. Nothing in it is computed from rows."""

from pathlib import Path
from typing import ClassVar

from pydantic import Field, ValidationError

from protocol.base import Notice
from protocol.errors import ConfigError
from site_agent.state.files import explained, replacing

STATES = ("healthy", "starting", "cut_off", "stuck", "stopped")

_FORMAT = 1
_FILE = "status.json"


class Status(Notice):
    """Times are seconds since 1970, and counts are since the start."""

    BEAT_SECONDS: ClassVar[float] = 5
    STALE_SECONDS: ClassVar[float] = 30
    SILENCE_SECONDS: ClassVar[float] = 60
    """Twice the longest that a coordinator holds a poll."""
    STALL_SECONDS: ClassVar[float] = 300

    format: int = _FORMAT
    version: str = ""
    running: bool
    started_at: float = 0
    written_at: float = 0
    contact_at: float | None = None
    cause: str | None = None
    """Why the last call failed, if it did."""
    is_stalled: bool = False
    tasks: dict[str, int] = Field(default_factory=dict)
    replies: int = 0
    undeliverable: int = 0
    failed_polls: int = 0

    def verdict(self, now: float) -> tuple[str, str]:
        """One of `STATES`, and a sentence."""
        if not self.running:
            return "stopped", "No agent is running on this state folder."
        if (age := now - self.written_at) > self.STALE_SECONDS:
            return "stuck", f"No sign of life for {age:.0f} seconds: the agent was killed, or is frozen."
        if self.contact_at is None:
            if self.cause:
                return "cut_off", f"The agent has not reached the coordinator. {self.cause}"
            return "starting", "The agent is reading its data, or making its first call."
        if (silence := now - self.contact_at) > self.SILENCE_SECONDS:
            cause = self.cause or "Its poll has not returned."
            return "cut_off", f"No answer from the coordinator for {silence:.0f} seconds. {cause}"
        if self.is_stalled:
            minutes = self.STALL_SECONDS / 60
            return "stuck", f"A task has computed nothing for {minutes:.0f} minutes. Can its data be read?"
        tasks = ", ".join(f"{count} {stage}" for stage, count in self.tasks.items())
        return "healthy", f"The coordinator answered {max(silence, 0):.0f} seconds ago. Tasks: {tasks}."


def write_status(folder: Path, status: Status) -> None:
    with replacing(folder / _FILE, durable=False) as file:
        file.write(status.model_dump_json().encode())


def read_status(folder: Path) -> Status:
    path = folder / _FILE
    try:
        status = Status.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return Status(running=False)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {explained(error)}") from None
    except ValidationError:
        raise ConfigError(f"{path} is damaged. A running agent writes it anew within seconds.") from None
    if status.format > _FORMAT:
        raise ConfigError(f"A newer release of fedinfer wrote {path}. Upgrade this command.")
    return status
