"""The calls that stand for several columns: splines, with R's arguments."""

from protocol.formula.functions import Argument, Call, number_of, numbers_of
from protocol.formula.terms import Spline
from protocol.limits import MAX_KNOTS

_USUAL_RCS_KNOTS = 5


def spline_columns(call: Call, label: str) -> tuple[Argument, list[Spline]]:
    """What the spline is of, and its columns. Knots that are not given are agreed in the design round."""
    if call.name == "rcs":
        bound = call.bind("x", "parms")
        given = numbers_of(bound["parms"]) if "parms" in bound else (_USUAL_RCS_KNOTS,)
        knots = tuple(sorted(given)) if len(given) > 1 else ()
        inner, degree = (len(knots) or whole_number(given[0], 3, MAX_KNOTS, "the number of knots")) - 2, 3
        knots, ends = knots[1:-1], knots[:1] + knots[-1:]
        if inner < 1:
            raise ValueError("rcs() needs at least 3 knots")
    else:
        own = ("degree",) if call.name == "bs" else ()
        bound = call.bind("x", "df", "knots", *own, "Boundary.knots")
        degree = whole_number(number_of(bound["degree"]), 1, 3, "degree") if "degree" in bound else 3
        least = degree if call.name == "bs" else 1
        knots, ends = (tuple(sorted(numbers_of(bound.get(key, ())))) for key in ("knots", "Boundary.knots"))
        inner = len(knots)
        if "df" in bound and not knots:
            inner = whole_number(number_of(bound["df"]), least, least + MAX_KNOTS - 2, "df") - least
    fields = {
        "label": label,
        "kind": call.name,
        "degree": degree,
        "inner": inner,
        "knots": knots,
        "ends": ends,
    }
    first = Spline.model_validate(fields)
    return bound["x"], [first.model_copy(update={"index": index}) for index in range(first.size)]


def whole_number(number: float, least: int, most: int, what: str) -> int:
    if number != int(number) or not least <= number <= most:
        raise ValueError(f"{what} must be a whole number from {least} to {most}")
    return int(number)
