"""What a site allows. A refusal names the rule, never the value."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from protocol.base import Handwritten, Name
from protocol.methods.registry import TASKS
from protocol.wording import did_you_mean, quoted


def _known_method(method: str) -> str:
    if method not in TASKS:
        hint = did_you_mean(method, TASKS) or f" Those that ask sites are {quoted(TASKS)}."
        raise ValueError(f"there is no method {method!r}.{hint}")
    return method


def _key(text: str) -> str:
    if not re.fullmatch("[0-9a-f]{64}", key := "".join(text.split()).lower()):
        raise ValueError("a peer's key is the 64 hexadecimal digits that its `fedinfer agent check` prints")
    return key


def _by_name(peers: Any) -> Any:
    """A peer that is only listed goes by its key."""
    return {_key(str(key)): key for key in peers} if isinstance(peers, list | tuple) else peers


PeerKey = Annotated[str, AfterValidator(_key)]
SECURE_RULES = {"secure_sum", "min_peers", "peers"}


class Policy(Handwritten):
    """A site's limits on what may be summarised, by whom and at what cost. A list left out allows all."""

    min_rows: int = Field(10, ge=1)
    """Complete rows."""
    min_cell: int = Field(3, ge=1)
    """Rows in any group that is summed over: a level, an outcome class, or the overlap of two."""
    max_levels: int = Field(40, ge=2)
    """Keeps an identifier from leaving as a list of levels."""
    max_parameter_share: float = Field(1 / 3, gt=0)
    """Coefficients per complete row."""
    max_row_share: float = Field(0.95, gt=0, le=1)
    """The share of a column's sum of squares that one row may hold, and the most leverage it may have."""
    max_power_share: float = Field(0.5, gt=0, le=1)
    """The same share for a power or a product of columns, which draws extreme rows further out."""
    max_power: float = Field(3, gt=0)
    """The highest power of one column in a term."""
    rows_per_moment: float = Field(1, ge=0)
    """A group needs this many rows for each function of a column that is summed in it, over all analyses."""
    max_steepness: float = Field(3, gt=0)
    """The standard deviation of the log odds, rates or hazards at coefficients that the asker chooses."""
    min_effective_rows: float = Field(4, ge=1)
    """What the rows must count as, under weights that the asker's numbers decide."""
    rounding: float = Field(0.25, ge=0, le=1)
    """What is rounded, as a quantile fit always is, is rounded to this many of its standard errors."""
    max_transforms: int = Field(4, ge=0)
    """Logs, splines and other functions of a column. Like the next six, over all analyses until renewed."""
    max_cutoffs: int = Field(30, ge=0)
    """Different values with which conditions compare one column, unless it is a category."""
    max_summaries: int | None = Field(None, ge=1)
    """Different summaries that involve one column. By default 1,000, and one more for each row."""
    max_splits: int | None = Field(None, ge=0)
    """Halves and folds dealt by the asker's seed. By default one for every 20 rows, and at least 10."""
    max_exact_points: int | None = Field(None, ge=0)
    """Sandwiches and the like that are not rounded. By default one for every 10 rows, and at least 20."""
    max_curves: int = Field(40, ge=0)
    """Different survival curves and validations that involve one column. Each is blurred anew."""
    max_row_sets: int = Field(250, ge=1)
    """Different sets of rows that are summed over."""
    min_cutoff_gap: float = Field(0.25, ge=0)
    """Between any two cut-offs of a column, in its standard deviations, rounded down to a power of two."""
    where: bool = True
    """Whether a job may choose rows by conditions."""
    derive: bool = True
    """Whether a job may compute variables, in `derive` or in its formula."""
    near_duplicates: Literal["warn", "refuse", "allow"] = "warn"
    """Where subtracting earlier analyses would single rows out, `warn` leaves out more rows and logs that."""
    identifiers: tuple[Name, ...] = ()
    """Columns that are never summarised or listed."""
    patient: Name | None = None
    """The identifier that tells patients apart. Every rule then counts patients, and not their rows."""
    methods: tuple[Annotated[str, AfterValidator(_known_method)], ...] | None = None
    datasets: tuple[Name, ...] | None = None
    columns: tuple[Name, ...] | None = None
    secure_sum: Literal["never", "when_needed", "always"] = "never"
    """When the site's sums leave only inside a total with other sites'."""
    min_peers: int = Field(2, ge=1)
    """Other sites with rows in such a total."""

    # The rest need an agent, which knows who asks and what it has cost. `analyze` skips them.
    peers: Annotated[dict[Name, PeerKey], BeforeValidator(_by_name)] = Field(default_factory=dict)
    """The keys of the sites that it may sum with: a list, or a table by name. Its own may be among them."""
    analysts: tuple[Name, ...] | None = None
    max_rounds: int = Field(1_000, ge=1)
    max_draws: int = Field(1_000_000, ge=1)
    """Points at which `transfer` may evaluate its loss."""
    max_seconds: float = Field(4 * 3600, gt=0)
    max_memory_mb: int | None = Field(None, ge=1)
    """Of the processes that compute, data included. By default half of what the agent may have."""
    approval: Literal["none", "study", "analysis", "message"] = "none"
    share_columns: bool | None = None
    """Whether analysts see the allowed columns' names up front. By default, unless replies are held."""

    @property
    def lists_columns(self) -> bool:
        return not self.holds_replies if self.share_columns is None else self.share_columns

    @property
    def holds_replies(self) -> bool:
        return self.approval in ("analysis", "message")

    @property
    def named_peers(self) -> list[str]:
        return [key if name == key else f"{name} ({key})" for name, key in self.peers.items()]

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def allows(self, rule: Literal["methods", "datasets", "analysts"], name: str) -> bool:
        allowed = getattr(self, rule)
        return allowed is None or name in allowed

    def overridden(self, by: "Policy") -> "Policy":
        """With the rules that `by` states replacing these. An identifier stays one."""
        rules: dict[str, Any] = {rule: getattr(by, rule) for rule in by.model_fields_set}
        return self.model_copy(update=rules | {"identifiers": (*self.identifiers, *by.identifiers)})
