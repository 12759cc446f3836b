"""Cut a formula into tokens, and point at the place of a fault."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from protocol.errors import FormulaError

_TOKEN = re.compile(
    r"""(?P<quoted>`[^`]+`)
      | (?P<string>'[^']*'|"[^"]*")
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<sign>\*\*|[<>=!]=|&&|\|\||%in%|[-+:*/^~(),.<>=!&|\[\]])
      | (?P<stray>\S)""",
    re.VERBOSE,
)
GRAMMAR = (
    "A formula may use +, -, :, *, ^, ., - 1, factor(x), log(x), I(age / 10), I(age > 75), ns(x, 3), "
    "offset(x), strata(x), Surv(time, event) and back-quoted names."
)
_EXPRESSIONS = "Expressions look like age > 75 and sex == 'female', or weight / height^2."
_SPACED = {"+", "-", "*", "<", "<=", ">", ">=", "==", "!=", "=", "&", "&&", "|", "||", "%in%", "**"}
_WORDS = {"and", "or", "not", "in", "is"}


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    position: int

    @property
    def content(self) -> str:
        """Without its quotes."""
        return self.text[1:-1].strip() if self.kind in ("quoted", "string") else self.text


class Tokens:
    """A cursor over the tokens of a formula, or of an expression in some other `place`."""

    def __init__(self, text: str, place: str | None = None) -> None:
        self._text = text = unicodedata.normalize("NFC", text)
        self._place = place
        found = [Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._ahead = [Token("end", "", len(text)), *reversed(found)]
        self.taken: list[Token] = []

    @property
    def after_next(self) -> Token:
        return self._ahead[max(len(self._ahead) - 2, 0)]

    def encloses(self, texts: Collection[str]) -> bool:
        """Whether one of these stands directly within the parenthesis that is next."""
        depth = 0
        for token in reversed(self._ahead):
            depth += (token.text == "(") - (token.text == ")")
            if depth == 0 or (depth == 1 and token.text in texts):
                break
        return depth == 1 and token.text in texts

    @property
    def next(self) -> Token:
        return self._ahead[-1]

    def take(self) -> Token:
        self.taken.append(self._ahead.pop())
        return self.taken[-1]

    def accept(self, *texts: str) -> bool:
        """Take the next token if it is one of these."""
        return self.next.text in texts and bool(self.take())

    def expect(self, *texts: str) -> None:
        if not self.accept(*texts):
            raise self.unexpected(" or ".join(map(repr, texts)))

    def call(self) -> str | None:
        """The name of the function that is called next, if one is."""
        return self.next.text if self.next.kind == "name" and self._ahead[-2].text == "(" else None

    def unexpected(self, wanted: str) -> FormulaError:
        found = "its end" if self.next.kind == "end" else repr(self.next.text)
        return self.fault(f"expected {wanted} but found {found}. {_EXPRESSIONS if self._place else GRAMMAR}")

    def fault(self, cause: str) -> FormulaError:
        position = self.next.position
        near = self._text[max(0, position - 20) : position + 20].strip()
        place = self._place or "the formula"
        return FormulaError(f"In {place} at character {position + 1} (near {near!r}): {cause}")


def written(tokens: Sequence[Token]) -> str:
    """Spaced as R prints them, so that a term has one name however it was typed."""
    parts, is_after_value = [], False
    for token in tokens:
        text = token.content if token.kind == "quoted" else token.text
        is_word = token.text in _WORDS
        is_spaced = is_word or (token.text in _SPACED and is_after_value)
        parts.append(f" {text} " if is_spaced else ", " if text == "," else text)
        is_after_value = text in (")", "]") or (token.kind != "sign" and not is_word)
    return " ".join("".join(parts).split()).replace("( ", "(")
