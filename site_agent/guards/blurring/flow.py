"""The counts of a cohort's rows, as they may leave.

They are no sums that the guards remember, and two cohorts may differ by one patient. So they are rounded.
"""

import math
from collections.abc import Sequence

_LEAST_STEP = 5


def rounded_flow(counts: Sequence[int], min_cell: int) -> tuple[int, ...]:
    step = _step(min_cell)
    return tuple(step * round(count / step) for count in counts)


def rounded_up(rows: int, min_cell: int) -> int:
    return _step(min_cell) * math.ceil(rows / _step(min_cell))


def _step(min_cell: int) -> int:
    return max(min_cell, _LEAST_STEP) if min_cell > 1 else 1
