"""Small simulated consortia, and shorthand for reading results."""

import numpy as np
import pandas as pd
from scipy.special import expit


def hospital(seed, rows=300, effect=0.5):
    """An outcome for each family, in all of which `x` has the coefficient `effect`."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, rows))
    group = rng.choice(["a", "b", "c"], rows)
    eta = effect * x - 0.3 * z + 0.4 * (group == "b")
    exposure, time, censoring = rng.uniform(0.5, 2, rows), *rng.exponential([[1], [2]], (2, rows))
    time = time * np.exp(-eta)
    return pd.DataFrame(
        {
            **{"x": x, "z": z, "group": group, "exposure": exposure},
            "y": eta + rng.normal(size=rows),
            "sick": rng.binomial(1, expit(eta)),
            "visits": rng.poisson(exposure * np.exp(eta)),
            "time": np.minimum(time, censoring),
            "died": (time <= censoring).astype(int),
        }
    )


def consortium(effects=(0.5, 0.5, 0.5, 0.5, -0.5), rows=300):
    return {f"s{site}": hospital(site, rows, effect) for site, effect in enumerate(effects)}


def rifl_job(formula="y ~ x + z", family="gaussian", **fields):
    return {"method": "rifl", "family": family, "formula": formula, "seed": 1} | fields


def by_site(frame):
    return {name: rows.drop(columns="site") for name, rows in frame.groupby("site")}


def warnings_of(result):
    return {warning.code: warning.message for warning in result.warnings}


def site_of(result, name):
    return next(site for site in result.sites if site.name == name)


def numbers_of(result, comparison=None):
    return result.to_frame(comparison).set_index("term")[["estimate", "lower", "upper"]]


def population(seed, rows, shift=0.0):
    """The untreated outcome `y0` has the mean 0.4 + shift, and the treatment `a` the effect 1 + 2·shift."""
    rng = np.random.default_rng([7, seed])
    x, w = rng.normal(shift, 1, rows), rng.binomial(1, 0.4, rows)
    a, y0 = rng.binomial(1, expit((x - shift) / 3)), x + w + rng.normal(size=rows)
    return pd.DataFrame(
        {"x": x, "w": w, "g": rng.choice(["a", "b"], rows), "a": a, "y0": y0, "y": y0 + a * (1 + 2 * x)}
    )
