"""The random numbers of a job, drawn once for all of its quantities."""

import math
from dataclasses import dataclass, field

from compute.arrays import Floats
from compute.seeds import random_stream

_MOST_KEPT = 4_000_000


@dataclass(frozen=True)
class Draws:
    """Every quantity reads a stream from its start, so that its result does not depend on the others."""

    seed: int
    _kept: dict[tuple[str | int, ...], Floats] = field(default_factory=dict, init=False, compare=False)

    def normals(self, shape: tuple[int, ...], *names: str | int) -> Floats:
        """The first standard normals of the stream with these names. They are read-only."""
        size, normals = math.prod(shape), self._kept.get(names)
        if normals is None or normals.size < size:
            normals = random_stream(self.seed, *names).standard_normal(size)
            normals.flags.writeable = False
            if size + sum(kept.size for kept in self._kept.values()) <= _MOST_KEPT:
                self._kept[names] = normals
        return normals[:size].reshape(shape)
