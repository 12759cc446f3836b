"""How some rows spread over the cells of a grid, as it may leave a site."""

from typing import Self

from pydantic import NonNegativeInt, model_validator

from protocol.base import Message


class Histogram(Message):
    rows: NonNegativeInt
    blocks: tuple[NonNegativeInt, ...]
    """In each cell. The blocks share the `rows` equally. With no policy, each is one row."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not min(self.rows, 1) <= sum(self.blocks) <= self.rows:
            raise ValueError("the blocks do not fit the rows")
        return self
