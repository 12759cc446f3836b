"""A job's weighted sums of coefficients."""

from collections.abc import Callable, Collection, Mapping

from protocol.errors import SpecError


def by_position(
    name: str, weights: Mapping[str, float], terms: Collection[str], find: Callable[[str], int]
) -> dict[int, float]:
    """One contrast's weights. `find` gives the position of a name among the model's `terms`."""
    if name in terms:
        raise SpecError(f"The contrast {name!r} has the name of a term. Give it another.")
    found = {find(term): weight for term, weight in weights.items()}
    if len(found) < len(weights):
        raise SpecError(f"The contrast {name!r} names one term twice.")
    return found
