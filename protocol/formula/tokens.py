"""Cut a formula into tokens, and point at the place of a fault."""

import re
import unicodedata
from dataclasses import dataclass

from protocol.errors import FormulaError

_TOKEN = re.compile(
    r"""(?P<quoted>`[^`]+`)
      | (?P<number>\d+\.?\d*|\.\d+)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<sign>\*\*|[-+:*^~(),.])
      | (?P<stray>\S)""",
    re.VERBOSE,
)
GRAMMAR = (
    "A formula may use +, -, :, *, ., - 1, C(x), log(x), sqrt(x), I(x**k), offset(x), Surv(time, event) "
    "and back-quoted names."
)


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    position: int


class Tokens:
    """A cursor over a formula's tokens."""

    def __init__(self, text: str) -> None:
        self._text = text = unicodedata.normalize("NFC", text)
        found = [Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._ahead = [Token("end", "", len(text)), *reversed(found)]

    @property
    def next(self) -> Token:
        return self._ahead[-1]

    def take(self) -> Token:
        return self._ahead.pop()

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
        return self.fault(f"expected {wanted} but found {found}. {GRAMMAR}")

    def fault(self, cause: str) -> FormulaError:
        position = self.next.position
        near = self._text[max(0, position - 20) : position + 20].strip()
        return FormulaError(f"In the formula at character {position + 1} (near {near!r}): {cause}")
