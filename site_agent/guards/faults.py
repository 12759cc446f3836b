"""How code that sees rows declines a task."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from compute.regression.failure import FitFailure
from protocol.failures import Failure
from protocol.methods.design import Design


class SiteFault(Exception):
    """`failure` is sent to the coordinator. `detail` may quote data, and stays at the site."""

    def __init__(self, code: str, *columns: str, suggestion: str | None = None, detail: str = "") -> None:
        self.failure = Failure(code=code, columns=columns, suggestion=suggestion)
        self.detail = detail
        super().__init__(f"{self.failure.sentence}. {detail}".strip())

    def __reduce__(self) -> tuple[Any, ...]:
        restore = partial(SiteFault, suggestion=self.failure.suggestion, detail=self.detail)
        return restore, (self.failure.code, *self.failure.columns)


@contextmanager
def naming_columns(design: Design, used: Sequence[int] = ()) -> Iterator[None]:
    """Turn a fit's failure, which knows columns by their place among those `used`, into the site's."""
    names = [design.columns[j].name for j in used] or design.names
    try:
        yield
    except FitFailure as failure:
        raise SiteFault(failure.cause, *(names[j] for j in failure.columns)) from failure
