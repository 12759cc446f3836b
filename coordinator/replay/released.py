"""Replay a job, and read its result, as an earlier release did.

The lists here name what those releases had, so nothing that is added later needs an entry.
"""

from collections.abc import Collection, Mapping
from typing import Any

from protocol.methods.hazards import TrendTask
from protocol.version import is_before

_VOTING_METHODS = ("rifl", "rifl_summaries", "rifl_ate")
_ROW_KEYS = ("term", "estimate", "se", "lower", "upper")
_ROW_KEYS_OF_0_4 = (*_ROW_KEYS, "p_value")
_TERMS: dict[str, tuple[str, ...]] = {"transport": ("ate", "mean"), "rifl_ate": ("ate",)}
"""Of the methods whose rows are not named by the job."""
_TERMS_OF_0_5 = _TERMS | {"transport": ("ate", "mean", "mean[treated]", "mean[untreated]", "risk_ratio")}
_SITE_KEYS = ("name", "n", "status", "reason", "code", "dropped")
_SITE_KEYS_OF_0_3 = (*_SITE_KEYS, "suppressed")
_SITE_KEYS_OF_0_4 = (*_SITE_KEYS_OF_0_3, "members", "flow")
_WARNINGS = """
    borrowing_did_not_help chain_not_mixed columns_not_shared columns_withheld coverage_doubtful event_assumed
    external_conflict extreme_weights interval_has_gaps levels_merged limits_not_symmetric majority_changed
    majority_doubtful many_rows_dropped model_variance_doubtful no_usable_source not_transportable
    objective_not_smooth poor_balance population_changed post_selection published_only rests_on_sources
    seed_sensitive selection_not_random single_level site_used_in_part sites_left_out small_sample small_site
    sources_disagree term_not_estimable transportability_untested weak_signal
"""
_WARNINGS_OF_0_3 = f"""{_WARNINGS}
    level_extrapolated level_not_at_primary like_sources_lowered like_sources_refuted models_differ
    patients_suppressed risk_out_of_range sandwich_withheld selected_on_outcome sites_differ spread_differs
    study_lacks_level upgrade_needed variance_uncertain
"""
_WARNINGS_OF_0_4 = f"""{_WARNINGS_OF_0_3}
    coding_differs column_not_imputable few_clusters imputation_approximate imputations_too_few
    missing_depends_on_outcome no_secure_sum repeated_patients rows_not_imputed
"""
_WARNINGS_OF_0_5 = f"""{_WARNINGS_OF_0_4}
    beyond_follow_up coarse_curve coarse_grid delta_method_doubtful exposure_not_found groups_not_compared
    hazards_not_proportional level_not_validated map_not_linear not_validated rests_on_studies
    risks_implausible validated_on_own_rows variance_assumed
"""
_RELEASES = {
    (0, 3): (_ROW_KEYS, _SITE_KEYS, _WARNINGS, _TERMS),
    (0, 4): (_ROW_KEYS, _SITE_KEYS_OF_0_3, _WARNINGS_OF_0_3, _TERMS),
    (0, 5): (_ROW_KEYS_OF_0_4, _SITE_KEYS_OF_0_4, _WARNINGS_OF_0_4, _TERMS),
    (0, 6): (_ROW_KEYS_OF_0_4, _SITE_KEYS_OF_0_4, _WARNINGS_OF_0_5, _TERMS_OF_0_5),
    (0, 7): (_ROW_KEYS_OF_0_4, _SITE_KEYS_OF_0_4, _WARNINGS_OF_0_5, _TERMS_OF_0_5),
}
"""What results had before each of these."""


def job_as_released(job: Mapping[str, Any], version: str) -> dict[str, Any]:
    """Before 0.3, the paper's interval was the only one."""
    is_voted = job.get("method") in _VOTING_METHODS and is_before(version, (0, 3))
    return {"interval": "resampling", **job} if is_voted else dict(job)


def result_as_released(replayed: dict[str, Any], claimed: dict[str, Any], version: str) -> dict[str, Any]:
    """Today's result without what has been added since. Whatever `claimed` does state is left to compare."""
    if (had := next((had for later, had in _RELEASES.items() if is_before(version, later)), None)) is None:
        return replayed
    row_keys, site_keys, codes, fixed_terms = had
    names = {row["term"] for row in replayed["estimates"]} | {site["name"] for site in replayed["sites"]}
    terms = fixed_terms.get(replayed["method"])

    def estimates(new: list[dict[str, Any]], old: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return _rows([row for row in new if terms is None or row["term"] in terms], old, row_keys)

    comparisons = {
        name: estimates(rows, claimed["comparisons"][name])
        for name, rows in replayed["comparisons"].items()
        if name in claimed["comparisons"]
    }
    return replayed | {
        "estimates": estimates(replayed["estimates"], claimed["estimates"]),
        "comparisons": comparisons,
        "sites": _rows(replayed["sites"], claimed["sites"], site_keys),
        "warnings": [warning for warning in replayed["warnings"] if warning["code"] in codes.split()],
        "details": _without_new_keys(replayed["details"], claimed["details"], names),
    }


def _rows(
    replayed: list[dict[str, Any]], claimed: list[dict[str, Any]], released: Collection[str]
) -> list[dict[str, Any]]:
    """Reading an old row gives its newer keys nulls."""
    if len(replayed) != len(claimed):
        return replayed
    return [
        {key: None if key not in released and old[key] is None else value for key, value in new.items()}
        for new, old in zip(replayed, claimed, strict=True)
    ]


def _without_new_keys(replayed: Any, claimed: Any, names: set[str]) -> Any:
    """A table by the `names` of terms or sites has no new keys, only missing entries."""
    if isinstance(replayed, dict) and isinstance(claimed, dict):
        is_table = replayed.keys() <= names
        return {
            key: _without_new_keys(value, claimed.get(key), names)
            for key, value in replayed.items()
            if is_table or key in claimed
        }
    if isinstance(replayed, list) and isinstance(claimed, list) and len(replayed) == len(claimed):
        return [_without_new_keys(new, old, names) for new, old in zip(replayed, claimed, strict=True)]
    return replayed


def task_as_released(replayed: Any, stored: Any) -> Any:
    """Before 0.3, a linear `pooled` fit did not ask for the sandwich that checks its variance."""
    if isinstance(stored, dict) and stored.get("family") == "gaussian" and "score_outer" not in stored:
        return {key: value for key, value in replayed.items() if key != "score_outer"}
    return replayed


def lacks_round(title: str, version: str) -> bool:
    """Before 0.5, a Cox fit ended without the test of proportional hazards. The plan can do without it."""
    return title == TrendTask.title and is_before(version, (0, 5))
