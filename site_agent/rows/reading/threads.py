"""Work on a large file's parts side by side. numpy and Arrow let other threads run while they compute."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 4
"""Each holds a part in memory, and more of them would only wait for the interpreter."""


def side_by_side(work: Callable[[T], R], parts: Iterable[T]) -> Iterator[R]:
    """As `map`, taking parts only a little ahead of the results. Arrow's count follows OMP_NUM_THREADS."""
    threads = min(pa.cpu_count(), _MOST_THREADS)
    if threads == 1:
        yield from map(work, parts)
        return
    begun: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for part in parts:
            begun.append(pool.submit(work, part))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
