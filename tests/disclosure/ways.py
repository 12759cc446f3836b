"""Every way in which a job can reach the site `h`, and what an analyst can do with that site's replies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import fedinfer
from protocol.methods.design import Model
from tests.guarded import Guarded


def patients(seed=0, rows=300):
    rng = np.random.default_rng([14, seed])
    age = np.clip(rng.normal(62, 14, rows), 18, 104).round()
    return pd.DataFrame(
        {
            "mrn": rng.choice(np.arange(1_000_000, 9_999_999, 7), rows, replace=False),
            "age": age,
            "weight": rng.normal(78, 13, rows).round(1),
            "sbp": rng.normal(135, 18, rows).round(),
            "lab": (rng.lognormal(4.5, 0.3, rows) + age).round(2),
            "ward": rng.choice(["east", "north", "west"], rows),
            **{name: rng.binomial(1, 0.5, rows) for name in ("male", "smoker", "treated", "icu", "dialysis")},
            "died": rng.binomial(1, 1 / (1 + np.exp(0.7 - (age - 62) / 20))),
            "visits": rng.poisson(2, rows),
            "days": rng.exponential(100, rows).round(1),
        }
    )


@dataclass(frozen=True)
class Way:
    left: str
    fields: dict

    def job(self, right):
        fields = dict(self.fields)
        if fields["method"] == "validate":
            return {
                "method": "validate",
                "model": {"family": fields["family"], "formula": f"{self.left} ~ {right}"},
            }
        if "main" in fields:
            fields["externals"] = [{"site": "a" if fields["main"] == "h" else "h"} | fields.pop("study", {})]
        return {"formula": f"{self.left} ~ {right}", **fields}


def _rifl(family, **more):
    return {"method": "rifl", "family": family, "resamples": 100, **more}


_ATE = {"method": "rifl_ate", "family": "gaussian", "treatment": "treated", "resamples": 100}
_TRANSFER = {"method": "transfer", "loss": "quantile", "effective_size": 100}
_TRANSPORT = {"method": "transport", "repeats": 1}
WAYS = {
    "pooled linear": Way("lab", {"method": "pooled", "family": "gaussian"}),
    "pooled logistic": Way("died", {"method": "pooled", "family": "binomial"}),
    "pooled Poisson": Way("visits", {"method": "pooled", "family": "poisson"}),
    "pooled Cox": Way("Surv(days, died)", {"method": "pooled", "family": "cox"}),
    "meta": Way("lab", {"method": "meta", "family": "gaussian"}),
    "rifl": Way("lab", _rifl("gaussian")),
    "rifl quantile": Way("lab", _rifl("quantile")),
    "rifl lasso": Way("lab", _rifl("gaussian", penalty="lasso")),
    "transfer target": Way("lab", _TRANSFER | {"target": "h"}),
    "transfer source": Way("lab", _TRANSFER | {"target": "a"}),
    "htlgmm main": Way("lab", {"method": "htlgmm", "family": "gaussian", "main": "h"}),
    "htlgmm external": Way("lab", {"method": "htlgmm", "family": "gaussian", "main": "a"}),
    "transport primary": Way("lab", _TRANSPORT | {"primary": "h"}),
    "transport arms": Way("lab", _TRANSPORT | {"primary": "h", "treatment": "treated", "arm_means": True}),
    "transport external": Way("lab", _TRANSPORT | {"primary": "a"}),
    "validate": Way("died", {"method": "validate", "family": "binomial"}),
    "rifl_ate source": Way("lab", _ATE | {"target": "a"}),
    "rifl_ate own terms": Way("lab", _ATE | {"target": "a", "outcome_terms": [], "treatment_terms": []}),
    "rifl_ate target": Way("lab", _ATE | {"target": "h"}),
}


# `describe` has no formula, and each column has rows of its own: tests/describe/test_guards.py covers it.
# `survival` takes only groups, and tests/disclosure/test_blurring.py covers it.


def consortium_with(rows, **policy):
    """Only `h` has a policy, so that each job gets as far as asking it."""
    sites = Guarded({"h": rows} | dict.fromkeys("abc", rows), **policy)
    for seed, name in enumerate("abc", 1):
        sites.load(name, patients(seed), guarded=False)
    return sites


def attempt(sites, job):
    """The result, or None if the job fails. The site's replies are in `sites.exchanges` either way."""
    try:
        return sites.run(job)
    except fedinfer.FedinferError:
        return None


def first_reply(sites):
    return next(exchange.reply for exchange in sites.exchanges if exchange.site == "h")


def rows_used(sites, rows):
    """Which of h's rows the last job summed over. Its reply must agree."""
    exchange = next(exchange for exchange in sites.exchanges if exchange.site == "h")
    model = Model.model_validate(exchange.task["model"])
    kept = sites.rows["h"].guard.usable(model).kept
    used = rows[model.columns].notna().all(axis=1).to_numpy() & (True if kept is None else kept)
    assert used.sum() == exchange.reply["rows"]
    return used


def sums_of(rows, used, columns):
    """The weights of a job's sums: each column, on the rows that it used."""
    return np.column_stack([np.ones(len(rows)), *(rows[name].fillna(0) for name in columns)]) * used[:, None]


def most_on_two_rows(*sums):
    """The largest share that any combination of these sums puts on one row or two. At 1, it shows them."""
    weights = np.hstack(sums)
    weights = weights / np.linalg.norm(weights, axis=0)
    projection = weights @ np.linalg.pinv(weights, rcond=1e-9)
    own, shared = projection.diagonal(), projection - np.diag(projection.diagonal())
    return ((own[:, None] + own) / 2 + np.hypot((own[:, None] - own) / 2, shared)).max()
