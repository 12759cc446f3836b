"""Why a site gives no summary. Only a code and column names travel; the sentences are fixed here."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field, PositiveInt, field_validator

from protocol.base import Message, Text
from protocol.limits import MAX_CELLS_IN_MEMORY, MAX_SECURE_COLUMNS, MAX_TERMS
from protocol.result import SiteStatus
from protocol.wording import quoted


@dataclass(frozen=True)
class Meaning:
    status: SiteStatus | None
    """None where the job or the data need mending, so that the whole analysis stops."""
    sentence: str


MEANINGS = {
    "unknown_column": Meaning(None, "there is no column {columns}"),
    "ambiguous_column": Meaning(None, "several columns differ from {columns} only in case"),
    "mixed_types": Meaning(
        None,
        "the column {columns} is text at some of them and a number at others; they should `recode` it alike",
    ),
    "unreadable_column": Meaning(None, "the column {columns} has no single safe reading"),
    "stray_text": Meaning(
        None,
        "the column {columns} mixes numbers with text, such as a unit or a detection limit. Its site can "
        "mend that with `convert`, `recode` or `missing`; use C() only if the values are categories",
    ),
    "date_column": Meaning(
        None,
        "the column {columns} holds dates, which a formula cannot use as they are. Use a number of days, "
        "such as I(discharged - admitted)",
    ),
    "not_numeric": Meaning(None, "the column {columns} holds text where numbers are needed"),
    "not_binary": Meaning(
        None, "the column {columns} is not binary: it must be 0/1, or two values ordered in `levels`"
    ),
    "not_counts": Meaning(None, "the outcome {columns} must be whole numbers that are not negative"),
    "negative_time": Meaning(None, "the time {columns} has negative values"),
    "negative_weights": Meaning(
        None, "the weights {columns} have negative values; a sampling weight must be zero or more"
    ),
    "not_positive": Meaning(None, "the column {columns} has zeros or negative values, which have no log"),
    "invalid_transform": Meaning(None, "{columns} is not a finite number of workable size for every row"),
    "wrong_type": Meaning(
        None,
        "an expression uses {columns} as what it is not. Arithmetic needs numbers, a condition needs yes or "
        "no, text is compared with == or `in`, and a date with a date such as '2024-01-31'",
    ),
    "undefined_value": Meaning(
        None,
        "for some row, an expression of {columns} divides by zero, overflows, or takes the log or root of a "
        "number that has none. Leave such rows out with `where`, or use ifelse()",
    ),
    "empty_interval": Meaning(None, "the start {columns} is not before the stop in every row"),
    "empty_cohort": Meaning("excluded", "no row meets the conditions in `where`"),
    "too_many_levels": Meaning(None, "the column {columns} has too many levels to be a category"),
    "empty_column": Meaning("excluded", "the column {columns} is missing in every row"),
    "no_rows": Meaning("excluded", "no row is complete; {columns} is missing most often"),
    "no_events": Meaning("excluded", "it has no events, or nothing but events"),
    "constant_outcome": Meaning("excluded", "the outcome is the same in every row"),
    "perfect_fit": Meaning("excluded", "the covariates give the outcome exactly"),
    "separation": Meaning("excluded", "separation: {columns} can predict the outcome perfectly"),
    "no_variation": Meaning("excluded", "a constant or collinear term leaves no estimate for {columns}"),
    "not_converged": Meaning("excluded", "its fit did not converge"),
    "tied_quantile": Meaning("excluded", "a mass of its outcomes is tied at the quantile"),
    "extreme_quantile": Meaning("excluded", "too few of its rows lie beyond the quantile"),
    "rare_outcome": Meaning("excluded", "too few of its rows differ from the commonest outcome"),
    "discrete_covariates": Meaning("excluded", "its covariates take too few distinct values"),
    "flat_objective": Meaning("excluded", "its signal is too weak, or too few rows lie near the fit"),
    "no_overlap": Meaning(
        "excluded", "no overlap: its rows cannot be weighted to the population in {columns}"
    ),
    "small_arm": Meaning("excluded", "it has too few rows, or a treatment arm that is empty or too small"),
    "min_rows": Meaning("refused", "its policy `min_rows` asks for more complete rows"),
    "min_cell": Meaning("refused", "its policy `min_cell` finds too small a group in {columns}"),
    "max_levels": Meaning("refused", "its policy `max_levels` finds too many levels in {columns}"),
    "max_parameter_share": Meaning("refused", "its policy `max_parameter_share` asks for a smaller model"),
    "max_row_share": Meaning("refused", "its policy `max_row_share` finds that one row dominates {columns}"),
    "max_power": Meaning("refused", "its policy `max_power` does not allow so high a power of {columns}"),
    "max_power_share": Meaning(
        "refused", "its policy `max_power_share` finds that single rows dominate a power or product"
    ),
    "max_steepness": Meaning(
        "refused", "its policy `max_steepness` finds {columns} far steeper than its own rows bear out"
    ),
    "min_effective_rows": Meaning(
        "refused", "its policy `min_effective_rows` finds that a few rows carry all the weight"
    ),
    "max_transforms": Meaning(
        "refused", "its policy `max_transforms` allows no further transform of {columns}"
    ),
    "max_cutoffs": Meaning("refused", "its policy `max_cutoffs` allows no further cut-off of {columns}"),
    "min_cutoff_gap": Meaning(
        "refused", "its policy `min_cutoff_gap` finds a cut-off of {columns} too near another, now or earlier"
    ),
    "narrow_condition": Meaning(
        "refused", "its policy `min_cutoff_gap` finds that the expressions of {columns} point at too few rows"
    ),
    "second_time_scale": Meaning(
        "refused", "its policy `min_cutoff_gap` allows no second way to compute survival times from {columns}"
    ),
    "narrow_expression": Meaning(
        "refused", "its policy `min_cell` finds that an expression of {columns} sets too few rows apart"
    ),
    "where": Meaning("refused", "its policy `where` allows no conditions"),
    "derive": Meaning("refused", "its policy `derive` allows no computed variable, such as {columns}"),
    "term_not_in_total": Meaning(
        "refused",
        "a secure sum cannot check {columns}; it takes conditions, categories, splines, differences, and "
        "products, ratios, logs and powers",
    ),
    "max_summaries": Meaning("refused", "its policy `max_summaries` allows no further summary of {columns}"),
    "max_curves": Meaning(
        "refused", "its policy `max_curves` allows no further survival curve or validation of {columns}"
    ),
    "max_row_sets": Meaning("refused", "its policy `max_row_sets` allows no further set of rows"),
    "identifiers": Meaning("refused", "its policy `identifiers` never summarises {columns}"),
    "methods": Meaning("refused", "its policy `methods` does not allow this method"),
    "datasets": Meaning("refused", "its policy `datasets` does not allow this dataset"),
    "analysts": Meaning("refused", "its policy `analysts` does not allow this analyst"),
    "columns": Meaning("refused", "its policy `columns` does not allow {columns}"),
    "max_rounds": Meaning("refused", "its policy `max_rounds` allows no more rounds"),
    "max_draws": Meaning("refused", "its policy `max_draws` allows no more draws"),
    "max_seconds": Meaning("refused", "its policy `max_seconds` allows no more computing time"),
    "max_memory_mb": Meaning("refused", "its policy `max_memory_mb` allows less memory than the task needs"),
    "near_duplicates": Meaning(
        "refused", "its policy `near_duplicates` finds nearly the same rows in an earlier analysis"
    ),
    "approval": Meaning("refused", "its operator did not give the `approval` that its policy asks for"),
    "not_in_study": Meaning(
        "refused", "its policy `approval` allows only the jobs of a study that its operator has approved"
    ),
    "data_not_approved": Meaning("refused", "its data have changed since its operator approved the study"),
    "study_used_up": Meaning(
        "refused",
        "this job of the study has asked it more than a job needs; its operator can approve it anew",
    ),
    "protected": Meaning(
        "refused",
        "it is protected by its policy `secure_sum`, so it cannot take part in an analysis that needs each "
        "site's own fit; `pooled`, `describe`, `survival` and `validate` can include it",
    ),
    "not_in_total": Meaning(
        "refused",
        "it is protected by its policy `secure_sum`, and a secure sum cannot yet take `cluster`, `weights`, "
        "or a dataset with several rows for a patient",
    ),
    "min_peers": Meaning("refused", "its policy `min_peers` asks for more sites with rows in the secure sum"),
    "unknown_peer": Meaning("refused", "its policy `peers` does not list the key of {columns}"),
    "roster_changed": Meaning(
        "refused",
        "earlier secure sums differ from this one by {columns}, whose sums a subtraction would show",
    ),
    "false_total": Meaning("refused", "what it was sent is not what its peers signed"),
    "step_repeated": Meaning("refused", "it has answered this step of the secure sum for another task"),
    "too_wide": Meaning("refused", f"a secure sum takes at most {MAX_SECURE_COLUMNS} columns and levels"),
    "overflow": Meaning(
        "failed", "a number is too large or too small for a secure sum; give that column in other units"
    ),
    "unknown_dataset": Meaning("failed", "it does not offer this dataset"),
    "unreadable_data": Meaning("failed", "its data cannot be read; the site's log says why"),
    "data_changed": Meaning("failed", "its data changed while the analysis ran"),
    "unsupported_task": Meaning("failed", "its agent does not know this task and may need an upgrade"),
    "invalid_reply": Meaning("failed", "the coordinator could not accept its reply"),
    "internal_error": Meaning("failed", "its agent met an unexpected error; the site's log has the detail"),
    "needs_all_rows": Meaning(
        "failed",
        "this task needs all rows in memory, and its partitioned data exceed the limit for that of "
        f"{MAX_CELLS_IN_MEMORY:,} values",
    ),
    "crashed": Meaning("failed", "its task crashed or ran out of memory"),
    "revoked": Meaning("failed", "the administrator revoked it"),
    "timed_out": Meaning("timed_out", "it did not answer in time"),
}


COORDINATORS_CODES = ("invalid_reply", "revoked", "timed_out")
"""The failures that a coordinator may record in a site's name, with no signature."""
TOO_FAR = ("max_row_share", "max_steepness", "min_effective_rows")
"""How a site refuses coefficients at which a few rows would make its sums. It may take nearer ones."""
LOSSES: tuple[SiteStatus, ...] = ("refused", "failed", "timed_out")
"""The ways to lose a site that have nothing to do with the statistics."""


class Failure(Message):
    kind: Literal["failure"] = "failure"
    code: str
    columns: tuple[Text, ...] = Field((), max_length=MAX_TERMS)
    suggestion: Text | None = None
    """The name of the site's column that is nearest to an unknown one."""
    rows: PositiveInt | None = None
    """With a refusal, the model's complete rows to the nearest ten, if the site had counted them."""

    @field_validator("code")
    @classmethod
    def _known(cls, code: str) -> str:
        if code not in MEANINGS:
            raise ValueError("unknown failure code")
        return code

    @property
    def status(self) -> SiteStatus | None:
        return MEANINGS[self.code].status

    @property
    def sentence(self) -> str:
        sentence = MEANINGS[self.code].sentence.format(columns=quoted(self.columns) or "the model")
        return f"{sentence} (did you mean {self.suggestion!r}?)" if self.suggestion else sentence
