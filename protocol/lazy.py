"""Name a function without importing it, so that a process loads only the methods that it runs."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

# Two threads that import parts of one package at once can each see the other's half done.
_IMPORTING = threading.RLock()


@dataclass(frozen=True)
class Lazy:
    name: str
    """As `module:function`."""

    @cached_property
    def function(self) -> Callable[..., Any]:
        with _IMPORTING:
            found: Callable[..., Any] = resolve_name(self.name)
        return found

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)
