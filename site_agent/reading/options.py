"""What a site can say about its file where detection is not enough."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, field_validator


class ReadOptions(BaseModel):
    """How a delimited text file is written. None means: detect it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except (LookupError, ValueError):
                raise ValueError(f"unknown encoding {name!r}; use a name such as utf-8 or cp1250") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_separator(cls, mark: str | None) -> str | None:
        # A tab is hard to type in a shell or in a single-quoted TOML string.
        if mark in ("\t", "\\t", "tab"):
            return "\t"
        if mark is not None and (len(mark) != 1 or not " " <= mark <= "~" or mark.isalnum() or mark == '"'):
            raise ValueError("the delimiter is 'tab' or one ASCII character, not a letter, digit or quote")
        return mark
