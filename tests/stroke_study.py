"""An honest sequence of 30 models on the International Stroke Trial, and how many rows each may keep."""

from protocol.formula.parser import parse_formula

COVARIATES = [
    *("aspirin", "age", "male", "sbp", "conscious", "stroke_type", "afib"),
    *("heparin", "delay_h", "on_waking", "ct_before", "infarct_visible"),
]


def first(count):
    return " + ".join(COVARIATES[:count])


def logistic(right, left="dead_or_dep6m", method="pooled", **more):
    return {"method": method, "family": "binomial", "formula": f"{left} ~ {right}", **more}


MAIN, INTERACTION = logistic(first(7)), logistic("aspirin * stroke_type + age")
JOBS = [
    *(logistic(first(count)) for count in range(1, 13)),
    logistic(f"{first(7)} + aspirin:age"),
    INTERACTION,
    logistic(f"{first(7)} + aspirin:male"),
    logistic(f"{first(8)} + aspirin:heparin"),
    logistic(f"{first(7)} + I(age**2)"),
    logistic(first(7), variance="robust"),
    logistic(f"{first(3)} + def_arm"),
    logistic(f"{first(4)} + prior_aspirin"),
    logistic(first(7), "dead14"),
    logistic(first(4), method="rifl", terms=["aspirin"]),
    logistic(first(5), "dead6m", method="rifl", terms=["aspirin"]),
    {"method": "pooled", "family": "cox", "formula": f"Surv(time, event) ~ {first(4)}"},
    {"method": "pooled", "family": "cox", "formula": f"Surv(time, event) ~ {first(7)}"},
    {"method": "pooled", "family": "gaussian", "formula": "sbp ~ age + male + afib"},
    {
        "method": "transport",
        "formula": "dead_or_dep6m ~ age + male + sbp",
        "treatment": "aspirin",
        "primary": "UK",
    },
    {"method": "transfer", "loss": "quantile", "formula": "age ~ male + sbp + afib", "target": "POLA"},
    logistic("age + male + sbp", method="rifl_ate", treatment="aspirin", target="ITAL", resamples=500),
    logistic(first(7), method="htlgmm", main="POLA", externals=[{"site": "UK", "terms": ["aspirin", "age"]}]),
]
RARE_OUTCOME = logistic(first(2), "stroke14")


def share_kept(job, result, frames):
    """Of the complete rows at the job's sites: those that were summarised and weighed."""
    columns = [*parse_formula(job["formula"]).columns, *filter(None, [job.get("treatment")])]
    kept = whole = 0
    for site in result.sites:
        complete = len(frames[site.name].dropna(subset=columns))
        # A site that lends only some of the columns has more complete rows than the model's.
        whole += max(complete, site.n or 0)
        kept += site.n if site.status == "used" or site.code == "dissimilar" else 0
    return kept / whole
