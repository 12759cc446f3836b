"""Quasi-Newton acceleration of Algorithm 1: the two loops of L-BFGS, around the sites' surrogate step.

The sites' curvatures are right on average only if the sites are alike. Past steps, and the changes in the
global gradient that they brought, correct them where they are not. With no history this is Algorithm 1.
"""

from dataclasses import dataclass, field

from compute.arrays import Floats


@dataclass
class Secants:
    pairs: list[tuple[Floats, Floats]] = field(default_factory=list)
    """Each step, and the change in the gradient over their inner product."""
    _curvatures: list[float] = field(default_factory=list)
    _parts: list[float] = field(default_factory=list)

    def record(self, step: Floats, change: Floats) -> None:
        if (curvature := float(step @ change)) > 0:
            self.pairs.append((step, change / curvature))
            self._curvatures.append(curvature)

    def unexplained(self, gradient: Floats) -> Floats:
        """The part of the gradient that the history cannot answer, and that goes to the sites."""
        self._parts = []
        for step, change in reversed(self.pairs):
            self._parts.insert(0, float(step @ gradient))
            gradient = gradient - self._parts[0] * change
        return gradient

    def completed(self, direction: Floats) -> Floats:
        """The full step, from the sites' step for the last `unexplained` gradient."""
        for (step, change), part, curvature in zip(self.pairs, self._parts, self._curvatures, strict=True):
            direction = direction - (part / curvature + change @ direction) * step
        return direction
