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
    """What happened. It has no number, since neither a site's counts nor its thresholds are sent."""
    remedy: str = ""
    """What the analyst can do. It is said once, after all the sites that it applies to."""


_SMALLER = "Try a model with fewer terms."
_LIGHTER = "Try a smaller job, or ask the operator to raise the limit."
_RENEWAL = "The operators can reset such a limit, with `fedinfer agent renew`."
_APPROVAL = "The operators can approve the study again."
_ASK = "Only the site's operator can allow it."
_TELL = "Tell the administrator, since a coordinator that works properly never does this."

MEANINGS = {
    "unknown_column": Meaning(None, "there is no column {columns}"),
    "ambiguous_column": Meaning(None, "several columns differ from {columns} only in case"),
    "mixed_types": Meaning(
        None,
        "the column {columns} is text at some of them and a number at others. Their operators should "
        "`recode` it alike",
    ),
    "unreadable_column": Meaning(
        None,
        "the column {columns} cannot be read without guessing what it holds",
        "A site's operator can see why with `fedinfer agent check`.",
    ),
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
    "invalid_transform": Meaning(
        None,
        "{columns} is infinite, undefined or extremely large in some row. Check the transform and the units",
    ),
    "wrong_type": Meaning(
        None,
        "an expression uses {columns} as the wrong kind of value. Arithmetic needs numbers, a condition "
        "needs yes or no, text is compared with == or `in`, and a date with a date such as '2024-01-31'",
    ),
    "undefined_value": Meaning(
        None,
        "for some row, an expression of {columns} divides by zero, overflows, or takes the log or root of a "
        "number that has none. Leave such rows out with `where`, or use ifelse()",
    ),
    "empty_interval": Meaning(
        None, "in some row, the start {columns} is not before the stop. Leave such rows out with `where`"
    ),
    "empty_cohort": Meaning("excluded", "no row meets the conditions in `where`"),
    "too_many_levels": Meaning(
        None, "the column {columns} has too many levels to be a category. Merge levels, or use it as a number"
    ),
    "empty_column": Meaning(
        "excluded",
        "the column {columns} is missing in every row",
        "Drop that column from the job to include such a site.",
    ),
    "no_rows": Meaning(
        "excluded",
        "every row has a missing value, most often in {columns}",
        "Drop that column from the job to include such a site.",
    ),
    "no_events": Meaning("excluded", "it has no events, or every patient has the event"),
    "constant_outcome": Meaning("excluded", "the outcome is the same in every row"),
    "perfect_fit": Meaning(
        "excluded",
        "the covariates give the outcome exactly",
        "Look for a covariate that is computed from the outcome.",
    ),
    "separation": Meaning(
        "excluded",
        "{columns} can predict the outcome perfectly there (separation), so the estimate would be infinite",
        "Drop the term, or merge its rare levels.",
    ),
    "no_variation": Meaning(
        "excluded",
        "it cannot estimate {columns}, since a term is constant there, or follows from the others "
        "(collinear)",
        _SMALLER,
    ),
    "not_converged": Meaning("excluded", "its fit did not converge", _SMALLER),
    "tied_quantile": Meaning(
        "excluded",
        "many of its outcomes are tied at the quantile, so it can give no standard errors",
        "Try another quantile (`tau`).",
    ),
    "extreme_quantile": Meaning(
        "excluded",
        "too few of its rows lie beyond the quantile",
        "Try a quantile (`tau`) nearer to the median.",
    ),
    "rare_outcome": Meaning("excluded", "nearly all of its patients have the same outcome"),
    "discrete_covariates": Meaning(
        "excluded", "its covariates take too few distinct values", "Add a continuous covariate, such as age."
    ),
    "flat_objective": Meaning(
        "excluded", "its rows fit many different coefficients about equally well", _SMALLER
    ),
    "no_overlap": Meaning(
        "excluded",
        "its patients differ too much from the population in {columns} to be weighted to it (no overlap)",
        "Check the units and coding, or choose a population that is more like those patients.",
    ),
    "small_arm": Meaning("excluded", "it has too few rows, or a treatment arm that is empty or too small"),
    "min_rows": Meaning(
        "refused",
        "it has too few complete rows (rule `min_rows`)",
        "A site with very few patients can take part only if its operator lowers `min_rows`.",
    ),
    "min_cell": Meaning(
        "refused",
        "some group in {columns} has too few patients there (rule `min_cell`)",
        "Merging rare levels, or dropping the term, may let a site take part. If it is the outcome that is "
        "rare, only its operator can help, by lowering `min_cell`.",
    ),
    "max_levels": Meaning(
        "refused",
        "there are too many levels in {columns} (rule `max_levels`)",
        "Merge levels, or drop the term.",
    ),
    "max_parameter_share": Meaning(
        "refused",
        "the model has too many coefficients for its rows (rule `max_parameter_share`)",
        "A model with fewer terms needs fewer rows.",
    ),
    "max_row_share": Meaning(
        "refused",
        "one patient stands out so far in {columns} that a summary would describe that patient (rule "
        "`max_row_share`)",
        "Take the log of a skewed column, or use fewer terms.",
    ),
    "max_power": Meaning(
        "refused", "the model has too high a power of {columns} (rule `max_power`)", "Use a lower power."
    ),
    "max_power_share": Meaning(
        "refused",
        "a few extreme patients would dominate a power or a product of columns (rule `max_power_share`)",
        "Use a lower power, or a log.",
    ),
    "max_steepness": Meaning(
        "refused",
        "{columns} would set its patients much further apart than its own data support, which could single "
        "some out (rule `max_steepness`)",
        "Check the published studies and offsets, and look for a term that predicts the outcome perfectly.",
    ),
    "min_effective_rows": Meaning(
        "refused",
        "a few patients would carry nearly all the weight in its summary (rule `min_effective_rows`)",
        "Look for very uneven weights, and for a term that predicts the outcome almost perfectly.",
    ),
    "max_transforms": Meaning(
        "refused",
        "it has reached its limit of different transforms, such as logs and splines, of {columns} (rule "
        "`max_transforms`)",
        _RENEWAL,
    ),
    "max_cutoffs": Meaning(
        "refused",
        "it has reached its limit of different cut-offs of {columns} (rule `max_cutoffs`)",
        _RENEWAL,
    ),
    "min_cutoff_gap": Meaning(
        "refused",
        "a cut-off of {columns} is too close to another, in this job or an earlier one (rule "
        "`min_cutoff_gap`)",
        "Use exactly the cut-offs of earlier jobs, or ones that lie further apart.",
    ),
    "narrow_condition": Meaning(
        "refused",
        "the job's conditions on {columns} could single out a few patients (rule `min_cutoff_gap`)",
        "Drop a condition that leaves out almost no one, and keep to one of `>` and `>=`.",
    ),
    "second_time_scale": Meaning(
        "refused",
        "an earlier job computed survival times from {columns} in another way, and comparing the two could "
        "single out patients (rule `min_cutoff_gap`)",
        "Write the times of entry and exit as the earlier job did.",
    ),
    "narrow_expression": Meaning(
        "refused",
        "an expression of {columns} sets too few patients apart from the rest (rule `min_cell`)",
        "A condition on several columns must leave several patients on each side.",
    ),
    "where": Meaning(
        "refused",
        "it does not let a job choose rows by conditions (rule `where`)",
        "Take `where` out of the job, or ask the operator to offer those patients as a cohort.",
    ),
    "derive": Meaning(
        "refused",
        "it does not let a job compute variables, such as {columns} (rule `derive`)",
        "Ask the operator to add the variable to the dataset.",
    ),
    "term_not_in_total": Meaning(
        "refused",
        "a secure sum cannot check that {columns} is safe to summarise",
        "A secure sum takes conditions, categories, splines, differences, products, ratios, logs and "
        "powers. Put a category or a spline in place of any other term.",
    ),
    "max_summaries": Meaning(
        "refused", "it has reached its limit of summaries of {columns} (rule `max_summaries`)", _RENEWAL
    ),
    "max_curves": Meaning(
        "refused",
        "it has reached its limit of survival curves and validations that use {columns} (rule `max_curves`)",
        _RENEWAL,
    ),
    "max_row_sets": Meaning(
        "refused",
        "it has reached its limit of different sets of patients to analyse (rule `max_row_sets`)",
        _RENEWAL,
    ),
    "identifiers": Meaning(
        "refused",
        "it treats {columns} as identifying patients (rule `identifiers`)",
        "Take the identifier out of the job.",
    ),
    "methods": Meaning("refused", "it does not allow this method (rule `methods`)", _ASK),
    "datasets": Meaning("refused", "it does not allow this dataset to be used (rule `datasets`)", _ASK),
    "analysts": Meaning("refused", "it does not accept jobs from this analyst (rule `analysts`)", _ASK),
    "columns": Meaning("refused", "it does not allow {columns} to be used (rule `columns`)", _ASK),
    "max_rounds": Meaning(
        "refused", "the analysis needs more rounds of messages than it allows (rule `max_rounds`)", _LIGHTER
    ),
    "max_draws": Meaning(
        "refused", "the analysis needs more random draws than it allows (rule `max_draws`)", _LIGHTER
    ),
    "max_seconds": Meaning(
        "refused", "the analysis needs more computing time than it allows (rule `max_seconds`)", _LIGHTER
    ),
    "max_memory_mb": Meaning(
        "refused", "the task needs more memory than it allows (rule `max_memory_mb`)", _LIGHTER
    ),
    "near_duplicates": Meaning(
        "refused",
        "an earlier analysis used nearly the same rows, and subtracting the two could single out patients "
        "(rule `near_duplicates`)",
        "Use the same patients as before, or ask the operator to clear that record with `fedinfer agent "
        "renew`.",
    ),
    "approval": Meaning("refused", "its operator did not approve the reply (rule `approval`)", _ASK),
    "not_in_study": Meaning(
        "refused",
        "it answers only the jobs of a study that its operator has approved (rule `approval`)",
        "Propose the job in a study, and wait until the operators have approved it.",
    ),
    "data_not_approved": Meaning(
        "refused", "its data have changed since its operator approved the study", _APPROVAL
    ),
    "study_used_up": Meaning(
        "refused",
        "this job of the study has sent it more different tasks than one job should need",
        _APPROVAL,
    ),
    "protected": Meaning(
        "refused",
        "it is protected, and answers only as part of a total with other sites (rule `secure_sum`)",
        "A protected site can take part in `pooled`, `describe`, `survival` and `validate`, together with "
        "other such sites.",
    ),
    "not_in_total": Meaning(
        "refused",
        "it is protected (rule `secure_sum`), and a total with other sites cannot take `cluster`, "
        "`weights`, or several rows for a patient",
        "Protected sites need one row for each patient, and a job without `cluster` or `weights`.",
    ),
    "min_peers": Meaning(
        "refused",
        "too few other sites have rows in the secure sum to hide its own (rule `min_peers`)",
        "More protected sites, which name each other as `peers`, could form a secure sum.",
    ),
    "unknown_peer": Meaning(
        "refused",
        "it does not list the key of {columns} among the sites that it may sum with (rule `peers`)",
        "Its operator can add that key to `peers`, or the job's `sites` can leave one of them out.",
    ),
    "roster_changed": Meaning(
        "refused",
        "this secure sum and an earlier one differ by {columns}, whose own sums would show if the two were "
        "subtracted",
        "Run the job on the same protected sites as before. To change them for good, every one of their "
        "operators runs `fedinfer agent renew`.",
    ),
    "false_total": Meaning(
        "refused", "what the coordinator sent it is not what the other sites signed", _TELL
    ),
    "step_repeated": Meaning(
        "refused", "it was asked the same step of a secure sum twice, with different tasks", _TELL
    ),
    "too_wide": Meaning(
        "refused",
        f"a secure sum takes at most {MAX_SECURE_COLUMNS} columns and levels",
        "Drop terms, or merge levels.",
    ),
    "overflow": Meaning(
        "failed", "a number is too large or too small for a secure sum", "Give that column in other units."
    ),
    "unknown_dataset": Meaning("failed", "it does not offer this dataset"),
    "unreadable_data": Meaning("failed", "its data cannot be read; the site's log says why"),
    "data_changed": Meaning("failed", "its data changed while the analysis ran", "Submit the job again."),
    "unsupported_task": Meaning("failed", "its agent does not know this task and may need an upgrade"),
    "invalid_reply": Meaning(
        "failed",
        "the coordinator could not accept its reply",
        "Ask the operator to run `fedinfer agent check`, which shows whether a web filter blocks replies.",
    ),
    "internal_error": Meaning("failed", "its agent met an unexpected error; the site's log has the detail"),
    "needs_all_rows": Meaning(
        "failed",
        "this task needs all its rows in memory at once, and its data exceed the limit of "
        f"{MAX_CELLS_IN_MEMORY:,} values",
        "Use fewer columns, or a method that reads the rows a part at a time, such as `pooled`.",
    ),
    "crashed": Meaning("failed", "its task crashed or ran out of memory"),
    "revoked": Meaning("failed", "the administrator revoked it"),
    "timed_out": Meaning(
        "timed_out", "it did not answer in time", "Ask the operator whether the agent is running."
    ),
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

    @property
    def remedy(self) -> str:
        return MEANINGS[self.code].remedy

    @property
    def explanation(self) -> str:
        """The sentence with its full stop, and then any remedy."""
        return f"{self.sentence}. {self.remedy}".strip()
