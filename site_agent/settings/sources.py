"""What an operator can say about a site's data where detection is not enough."""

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


class ReadOptions(Handwritten):
    """None means: detect it. `missing` and `recode` know a column by its name after `rename`."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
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

    @field_validator("names", "rename", "missing", "recode")
    @classmethod
    def _each_column_once(cls, columns: Any) -> Any:
        require_distinct(column_key(name) for name in columns or () if name)
        return columns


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
