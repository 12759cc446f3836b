"""The pooled entries of reference.json, as jobs."""

HEART = "disease ~ age + sex + thalach + exang + oldpeak"
RAND = "logc + xage + female + disea"
REFERENCE_JOBS = {
    "heart_pooled_logistic": {"family": "binomial", "formula": HEART},
    "heart_site_intercepts": {"family": "binomial", "formula": HEART, "site_intercepts": True},
    "ist_pooled_logistic": {
        "family": "binomial",
        "formula": "dead_or_dep6m ~ aspirin + age + male + sbp + conscious",
    },
    "ist_stratified_cox": {"family": "cox", "formula": "Surv(time, event) ~ aspirin + age + male + sbp"},
    "randhie_poisson": {
        "family": "poisson",
        "formula": f"mdvis ~ {RAND} + offset(log(time))",
        "site_intercepts": True,
    },
    "randhie_gaussian": {"family": "gaussian", "formula": f"lnmeddol ~ {RAND}", "site_intercepts": True},
}


def deviation(result, expected, variance="model"):
    """The largest relative difference from R, over estimates and standard errors."""
    found = {row.term.replace("[T.", "").removesuffix("]"): row for row in result.estimates}
    errors = expected["se" if variance == "model" else "se_hc0"]
    rows = {term: found[term.strip("()")] for term in errors}
    return max(
        max(abs(row.estimate / expected["estimate"][term] - 1), abs(row.se / errors[term] - 1))
        for term, row in rows.items()
    )
