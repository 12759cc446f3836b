"""Which coefficients a person means by a name, such as a job's `exposure`."""

import re

from protocol.spelling import term_key

_WORD = re.compile(r"'[^']*'|`([^`]+)`|([^\W\d][\w.]*+)(?!\s*\()")


def factors_of(term: str) -> list[str]:
    """`a:cut(b, 1:3)[T.x:y]` has two."""
    factors, depth = [""], 0
    for letter in term:
        depth += (letter in "([") - (letter in ")]")
        if letter == ":" and depth <= 0:
            factors.append("")
        else:
            factors[-1] += letter
    return factors


def without_level(factor: str) -> str:
    """`ward` for `ward[T.b]`, and `ns(age, 3)` for `ns(age, 3)[1]`."""
    if not factor.endswith("]"):
        return factor
    return factor.partition("[T." if "[T." in factor else "[")[0] or factor


def is_about(term: str, name: str) -> bool:
    """`age` means `age`, `log(age)`, `ns(age, 3)[1]` and `age:sex[T.male]`, and not `stage`."""
    if term_key(term) == term_key(name):
        return True
    known = set[str]()
    for factor in factors_of(term):
        known |= {term_key(factor), term_key(bare := without_level(factor))}
        if bare.endswith(")") and "(" in bare:
            inside = bare.partition("(")[2][:-1].replace('"', "'")
            words = (quoted or plain for quoted, plain in _WORD.findall(inside))
            known |= {term_key(word) for word in (inside, *words) if word}
    return all(term_key(factor) in known for factor in factors_of(name))
