"""What an operator can say about a site's data where detection is not enough."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from protocol.base import Handwritten
from protocol.methods.spec import require_distinct
from protocol.spelling import column_key, number_label

EVERY_COLUMN = "*"


def as_list(values: Any) -> Any:
    return values if isinstance(values, list | tuple) else [values]


def _as_cell(value: Any) -> Any:
    return number_label(float(value)) if isinstance(value, int | float) else value


def _by_column(codes: Any) -> Any:
    return codes if isinstance(codes, dict) else {EVERY_COLUMN: codes}


def _keys_as_cells(changes: Any) -> Any:
    return {_as_cell(old): new for old, new in changes.items()} if isinstance(changes, dict) else changes


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or ".") / path.expanduser()


Cell = Annotated[str, BeforeValidator(_as_cell)]
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]


DateOrder = Literal["dmy", "mdy", "ymd"]
Entry = tuple[str, str]
"""An option's name, and that of a column in it."""
BY_COLUMN = ("missing", "recode", "text", "dates", "convert")
"""The options that name columns, by their names after `rename`."""


class Conversion(Handwritten):
    """(value − subtract) × multiply ÷ divide, for the cells that carry `unit`."""

    unit: str = ""
    subtract: float = 0.0
    multiply: float = 1.0
    divide: float = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.multiply and self.divide):
            raise ValueError("`multiply` and `divide` cannot be 0")
        return self


class ReadOptions(Handwritten):
    """None means: detect it."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    table: str | None = None
    """A file in a ZIP archive, or a data frame in an R workspace."""
    header: int | None = Field(None, ge=1, le=100)
    """The line that names the columns."""
    value_labels: bool | None = None
    query: str | None = None
    names: Annotated[list[str], Field(min_length=1)] | None = None
    """For a file with no header."""
    rename: dict[str, str] = Field(default_factory=dict)
    missing: Annotated[
        dict[str, Annotated[list[Cell], BeforeValidator(as_list)]], BeforeValidator(_by_column)
    ] = Field(default_factory=dict)
    recode: dict[str, Annotated[dict[str, Cell], BeforeValidator(_keys_as_cells)]] = Field(
        default_factory=dict
    )
    text: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)
    dates: Annotated[dict[str, DateOrder], BeforeValidator(_by_column)] = Field(default_factory=dict)
    convert: dict[str, Annotated[list[Conversion], BeforeValidator(as_list), Field(min_length=1)]] = Field(
        default_factory=dict
    )

    @property
    def entries(self) -> list[Entry]:
        named = ((option, name) for option in ("rename", *BY_COLUMN) for name in getattr(self, option))
        return [(option, name) for option, name in named if name != EVERY_COLUMN]

    def without(self, unwanted: Collection[Entry]) -> Self:
        changes: dict[str, Any] = {}
        for option in ("rename", *BY_COLUMN):
            entries = getattr(self, option)
            kept = [name for name in entries if (option, name) not in unwanted]
            changes[option] = kept if isinstance(entries, list) else {name: entries[name] for name in kept}
        return self.model_copy(update=changes)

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

    @field_validator("names", "rename", *BY_COLUMN)
    @classmethod
    def _each_column_once(cls, columns: Any) -> Any:
        require_distinct(column_key(name) for name in columns or () if name)
        return columns

    @model_validator(mode="after")
    def _one_reading_each(self) -> Self:
        typed = [column_key(name) for name in (*self.text, *self.dates, *self.convert)]
        if twice := [name for name in typed if typed.count(name) > 1]:
            raise ValueError(f"only one of `text`, `dates` and `convert` can name the column {twice[0]!r}")
        if EVERY_COLUMN in (*self.text, *self.convert):
            raise ValueError("`text` and `convert` name each of their columns")
        for conversions in self.convert.values():
            require_distinct(column_key(conversion.unit) for conversion in conversions)
        if self.header and self.names:
            raise ValueError("`names` is for a file with no header, so it cannot go with `header`")
        return self


class DaskOptions(Handwritten):
    """Without a `scheduler`, a cluster of `workers` processes with `memory_mb` each is started here."""

    scheduler: str | None = None
    workers: int = Field(2, ge=1, le=256)
    memory_mb: int = Field(1000, ge=300)


class Source(ReadOptions):
    """Where a site's data are: a file, a folder of Parquet files, or a database with a `query`."""

    path: ConfigPath | None = None
    url: str | None = Field(None, repr=False)
    dask: DaskOptions | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, data: Any) -> Any:
        return {"path": data} if isinstance(data, str | Path) else data

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if (self.path is None) == (self.url is None) or (self.url and not self.query):
            raise ValueError("give either a `path`, or a database's `url` with a `query`")
        return self
