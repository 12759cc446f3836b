"""The one way a hot loop is compiled.

numba renews a kernel's cache only when its own file changes. After editing one that another file's kernel
calls, delete that folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that a server stays responsive."""
    return _compiled(function)


def summing_kernel(function: F) -> F:
    """A `kernel` whose sums may be reordered, so that they vectorise. Infinities and NaN keep their rules."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: F, **options: Any) -> F:
    """numba caches in NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:
        # None of those can be written. Compiling in each process is slow, but right.
        return cast(F, numba.njit(nogil=True, **options)(function))
