"""Libraries that only some sites need."""

from importlib import import_module
from typing import Any

from protocol.errors import DataError


def optional(module: str, extra: str, needed_by: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise DataError(
            f"{needed_by} needs the library {module}. Install fedinfer with its extra `{extra}`, as in "
            f"pip install '.[{extra}]'."
        ) from None
