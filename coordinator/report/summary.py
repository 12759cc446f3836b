"""A result in plain words."""

from coordinator.report.display import Display, is_baseline
from coordinator.report.tables import details_of
from protocol.result import Estimate, Result
from protocol.wording import listing

_MOST_FINDINGS = 6
_LONE_TERMS = {"ate": "The average treatment effect", "mean": "The mean outcome"}


def headline(result: Result) -> str:
    spec = result.provenance.spec
    return " | ".join(
        [result.method, *(str(spec[key]) for key in ("family", "loss", "formula") if spec.get(key))]
    )


def setting(result: Result) -> list[str]:
    """What one must know to read the estimates."""
    details, sentences = details_of(result), []
    if "target" in details:
        sentences.append(f"The estimates are for {details['target']}.")
    if "population" in details:
        sentences.append(f"The estimate is for the {details['population']} population.")
    if event := details.get("design", {}).get("event"):
        sentences.append(f"The event is {event['column']} = {event['value']}.")
    if treated := details.get("design", {}).get("treatment"):
        sentences.append(f"The treated have {treated['column']} = {treated['value']}.")
    if chains := details.get("chains"):
        sentences.append(
            f"R-hat is {chains['r_hat']:.3f}, and the effective sample size {chains['effective_size']:.0f}."
        )
    if checked := details.get("validation"):
        sentences.append(
            f"Cross-validated {'AUC' if checked['metric'] == 'auc' else 'R²'} is {checked['combined']:.3f}, "
            f"against {checked['main_only']:.3f} for the main site alone."
        )
    return sentences


def basis(result: Result) -> str:
    used = [site for site in result.sites if site.status == "used"]
    rows = sum(site.n or 0 for site in used)
    count = f"{len(used)}" if len(used) == len(result.sites) else f"{len(used)} of {len(result.sites)}"
    if not rows:
        return f"This rests on {count if used else 'published'} studies."
    return f"This rests on {rows:,} rows at {count} site{'s' * (len(result.sites) > 1)}."


def findings(result: Result, display: Display) -> list[str]:
    """A sentence for each clear effect, and one for the rest."""
    rows = [row for row in result.estimates if not is_baseline(row.term)] or result.estimates
    if len(rows) == 1 and rows[0].estimate is not None:
        return [_finding(rows[0], result, display)]
    tested = [row for row in rows if row.lower is not None and row.upper is not None]
    clear = [row for row in tested if _excludes_zero(row)]
    sentences = [_finding(row, result, display) for row in clear[:_MOST_FINDINGS]]
    groups = {
        "The interval also excludes no effect for {}.": clear[_MOST_FINDINGS:],
        "The data leave the direction open for {}.": [row for row in tested if not _excludes_zero(row)],
        "The model keeps {}, with no interval.": [row for row in rows if row.estimate and row.lower is None],
        "The model leaves out {}.": [row for row in rows if row.estimate == 0 and row.lower is None],
        "There is no estimate for {}.": [row for row in rows if row.estimate is None],
    }
    return sentences + [
        form.format(listing((row.term for row in found), 8)) for form, found in groups.items() if found
    ]


def _excludes_zero(row: Estimate) -> bool:
    return (row.lower or 0) > 0 or (row.upper or 0) < 0


def _finding(row: Estimate, result: Result, display: Display) -> str:
    spec, value = result.provenance.spec, display.number(row.estimate)
    figures = f" ({display.level} interval {display.number(row.lower)} to {display.number(row.upper)})" * (
        row.lower is not None
    )
    vote = details_of(result).get("terms", {}).get(row.term)
    if vote and any(warning.code == "coverage_doubtful" for warning in result.warnings):
        figures = f"{figures[:-1]}; conservatively {' to '.join(map(display.number, vote['conservative']))})"
    if "studies" in spec:
        return f"The value that most studies share is {value}{figures}."
    if "treatment" in spec:
        return f"{_LONE_TERMS[row.term]} is {value}{figures}."
    if is_baseline(row.term):
        return f"The baseline is {value}{figures}."
    if spec.get("loss") == "auc":
        return f"In the best risk score, {row.term} has the weight {value}{figures}."
    if display.ratio_of:
        return f"{row.term} goes with {value} times the {display.ratio_of}{figures}."
    quantile = "quantile" in (spec.get("family"), spec.get("loss"))
    centre = (
        "mean" if not quantile else "median" if spec.get("tau") in (None, 0.5) else f"{spec['tau']} quantile"
    )
    return f"{row.term} goes with a change of {value} in the outcome's {centre}{figures}."
