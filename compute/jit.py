"""The one way a hot loop is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that a server stays responsive."""
    return cast(F, numba.njit(cache=True, nogil=True)(function))


def summing_kernel(function: F) -> F:
    """A `kernel` whose sums may be reordered, so that they vectorise. Infinities and NaN keep their rules."""
    return cast(F, numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})(function))
