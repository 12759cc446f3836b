"""A Cholesky factor of G + diag(l2) on some of its coordinates, which enter and leave at a cost of O(k²)."""

import numpy as np

from compute.arrays import Bools, Floats, Ints
from compute.jit import summing_kernel

# Relative to the diagonal. It lets a singular block be factorised, and curvature below it counts as none.
JITTER = 1e-12
FAILED = -1


class Cholesky:
    """RᵀR is the block of the first `size` of `members`, in their order. R is the top left of `root`."""

    def __init__(self, coordinates: int) -> None:
        self.root: Floats = np.empty((coordinates, coordinates))
        self.members: Ints = np.empty(coordinates, np.int64)
        self.size = 0

    def follow(self, gram: Floats, l2: Floats, beta: Floats) -> bool:
        """Hold the non-zero coordinates of β. False if their block is indefinite beyond rounding."""
        for jitter in (JITTER, 1e3 * JITTER):
            size = _follow(
                self.root, self.members, self.size, gram, l2, beta != 0, np.empty(len(beta)), jitter
            )
            self.size = max(size, 0)
            if size != FAILED:
                return True
        return False


@summing_kernel
def _follow(
    root: Floats,
    members: Ints,
    k: int,
    gram: Floats,
    l2: Floats,
    wanted: Bools,
    column: Floats,
    jitter: float,
) -> int:
    """The new size, or FAILED at a pivot that is not positive. It overwrites `wanted` and `column` (d,)."""
    for place in range(k - 1, -1, -1):
        if wanted[members[place]]:
            wanted[members[place]] = False
        else:
            remove(root, members[:k], place)
            k -= 1
    for j in range(len(wanted)):
        if wanted[j]:
            for a in range(k):
                column[a] = gram[j, members[a]]
            _solve_transposed(root, column[:k])
            pivot = (gram[j, j] + l2[j]) * (1 + jitter)
            for a in range(k):
                root[a, k] = column[a]
                pivot -= column[a] * column[a]
            if not pivot > 0:
                return FAILED
            root[k, k], members[k] = np.sqrt(pivot), j
            k += 1
    return k


@summing_kernel
def remove(root: Floats, members: Ints, place: int) -> None:
    """Drop one of `members` (k,) and its column. Rotations of the later rows make R triangular again."""
    k = len(members) - 1
    for a in range(place + 1):
        for b in range(place, k):
            root[a, b] = root[a, b + 1]
    for a in range(place, k):
        upper, lower = root[a, a:], root[a + 1, a:]
        radius = np.sqrt(upper[0] * upper[0] + lower[1] * lower[1])
        cosine, sine = upper[0] / radius, lower[1] / radius
        for b in range(k - a):
            above, below = upper[b], lower[b + 1]
            upper[b], lower[b] = cosine * above + sine * below, cosine * below - sine * above
        members[a] = members[a + 1]


@summing_kernel
def solve(root: Floats, vector: Floats) -> None:
    """Multiply `vector` (k,) by (RᵀR)⁻¹, in place."""
    _solve_transposed(root, vector)
    for a in range(len(vector) - 1, -1, -1):
        row, later, total = root[a, a + 1 :], vector[a + 1 :], 0.0
        for b in range(len(later)):
            total += row[b] * later[b]
        vector[a] = (vector[a] - total) / root[a, a]


@summing_kernel
def _solve_transposed(root: Floats, vector: Floats) -> None:
    for a in range(len(vector)):
        value = vector[a] = vector[a] / root[a, a]
        row, later = root[a, a + 1 :], vector[a + 1 :]
        for b in range(len(later)):
            later[b] -= value * row[b]
