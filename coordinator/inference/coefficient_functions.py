"""The value and the derivatives of a smooth function of named coefficients, for the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from compute.arrays import Floats
from protocol.formula.nodes import Node
from protocol.formula.smooth import parse_smooth


@dataclass(frozen=True)
class Expansion:
    """A function near one point, to second order. Outside its domain, some of this is NaN or infinite."""

    value: float
    gradient: Floats
    """(k,)"""
    hessian: Floats
    """(k, k)"""

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.value, self.gradient, self.hessian))

    def standard_error(self, covariance: Floats) -> float:
        """By the delta method."""
        return float(np.sqrt(np.maximum(self.gradient @ covariance @ self.gradient, 0.0)))


@dataclass(frozen=True)
class CoefficientFunction:
    """Its methods take the k coefficients of `columns`, in that order and in the data's own units."""

    node: Node
    positions: Mapping[str, int]
    """In the model, of each name that the expression uses."""

    @classmethod
    def parse(cls, text: str, place: str, find: Callable[[str], int]) -> "CoefficientFunction":
        """`find` gives a term's position in the model, or raises."""
        node = parse_smooth(text, place)
        return cls(node, {name: find(name) for name in node.sources})

    @property
    def columns(self) -> list[int]:
        return sorted(set(self.positions.values()))

    def poles(self, coefficients: Floats) -> list[Expansion]:
        """What must stay away from zero: each denominator, and each argument of a log or a root."""
        with np.errstate(all="ignore"):
            return [self._expand(part, coefficients) for part in map(_fragile, self.node.walk()) if part]

    def at(self, coefficients: Floats) -> Expansion:
        with np.errstate(all="ignore"):
            return self._expand(self.node, coefficients)

    def _expand(self, node: Node, coefficients: Floats) -> Expansion:
        size = coefficients.size
        if node.op == "number":
            return Expansion(node.numbers[0], np.zeros(size), np.zeros((size, size)))
        if node.op == "column":
            place = self.columns.index(self.positions[node.texts[0]])
            return Expansion(coefficients[place], np.eye(size)[place], np.zeros((size, size)))
        parts = [self._expand(arg, coefficients) for arg in node.args]
        if node.op in ("+", "-"):
            return _sum(parts, np.array([1.0, -1.0]) if node.op == "-" else np.ones(len(parts)))
        if node.op in ("*", "/"):
            return _product(parts[0], _power(parts[1], -1) if node.op == "/" else parts[1])
        (inner,) = parts
        x = np.float64(inner.value)
        if node.op == "exp":
            return _chain(inner, np.exp(x), np.exp(x), np.exp(x))
        if node.op == "log":
            return _chain(inner, np.log(x), 1 / x, -1 / x**2)
        return _power(inner, 0.5 if node.op == "sqrt" else node.numbers[0])


def _fragile(node: Node) -> Node | None:
    """The argument that must stay away from zero."""
    is_root_or_inverse = node.op == "power" and (node.numbers[0] < 0 or node.numbers[0] % 1 != 0)
    return node.args[-1] if node.op in ("/", "log", "sqrt") or is_root_or_inverse else None


def _sum(parts: list[Expansion], signs: Floats) -> Expansion:
    return Expansion(
        signs @ np.array([part.value for part in parts]),
        signs @ np.array([part.gradient for part in parts]),
        np.tensordot(signs, np.array([part.hessian for part in parts]), 1),
    )


def _product(a: Expansion, b: Expansion) -> Expansion:
    cross = np.outer(a.gradient, b.gradient)
    return Expansion(
        a.value * b.value,
        a.value * b.gradient + b.value * a.gradient,
        a.value * b.hessian + b.value * a.hessian + cross + cross.T,
    )


def _power(base: Expansion, p: float) -> Expansion:
    x = np.float64(base.value)
    return base if p == 1 else _chain(base, x**p, p * x ** (p - 1), p * (p - 1) * x ** (p - 2))


def _chain(inner: Expansion, value: float, slope: float, curvature: float) -> Expansion:
    """f(inner), from f and its first two derivatives at the inner value."""
    hessian = slope * inner.hessian + curvature * np.outer(inner.gradient, inner.gradient)
    return Expansion(value, slope * inner.gradient, hessian)
