"""Read a job or a study from a TOML or JSON file."""

import json
import tomllib
from pathlib import Path
from typing import Any

from protocol.errors import DataError, SpecError
from protocol.methods.spec import require_distinct
from protocol.service.study import Proposal
from site_agent.settings.text_files import read_text


def read_job(path: Path, seed: int | None = None) -> dict[str, Any]:
    """A `model` that is text names the file of a result or of a job, beside this one."""
    job = _read_fields(path)
    if isinstance(model := job.get("model"), str):
        job["model"] = _read_fields(path.parent / Path(model).expanduser())
    return job if seed is None else job | {"seed": seed}


def read_study(path: Path) -> dict[str, Any]:
    return Proposal.of(_read_fields(path)).model_dump(mode="json", exclude_defaults=True)


def _read_fields(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path)
    except DataError as error:
        raise SpecError(str(error)) from None
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        job = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SpecError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(job, dict):
        raise SpecError(f"{path} must hold one job or study, as an object of fields.")
    return job


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON readers let the last of two equal keys win without a word."""
    require_distinct(key for key, _ in pairs)
    return dict(pairs)
