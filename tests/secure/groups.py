"""Consortia of protected sites, and a look at what they did."""

import json

import numpy as np
import pandas as pd

from tests.consortia import hospital, site_of
from tests.guarded import Guarded

GROUP = "protected sites"
LEFT = {"gaussian": "y", "binomial": "sick", "poisson": "visits", "cox": "Surv(time, died)"}


def tiny_sites(count=8, rows=8):
    return {f"s{k:02}": hospital(k, rows) for k in range(count)}


def protected(frames=None, secure_sum="when_needed", **policy):
    return Guarded(tiny_sites() if frames is None else frames, secure_sum=secure_sum, **policy)


def pooled(family="gaussian", right="x + z", **fields):
    return {"method": "pooled", "family": family, "formula": f"{LEFT[family]} ~ {right}", "seed": 1} | fields


def figures(result):
    return result.to_frame().set_index("term")[["estimate", "se"]]


def kept_rows(sites, frames, names):
    """From the sites' own ledgers, after their latest total. Incomplete rows are among them."""
    kept = {}
    for name in names:
        with sites.ledgers[name].transaction() as store:
            (choice,) = store.execute("SELECT choice FROM joint_rows ORDER BY rowid DESC").fetchone()
        slots = sites.rows[name].guard._clearing.population.slots.codes >> 1
        kept[name] = frames[name][~np.isin(slots, json.loads(choice)["slots"])]
    return {name: rows for name, rows in kept.items() if len(rows)}


def rows_used(sites, frames, result):
    alone = {site.name: frames[site.name] for site in result.sites if site.name in frames and site.n}
    return alone | kept_rows(sites, frames, site_of(result, GROUP).members)


def stacked(frames):
    return pd.concat(frames, names=["site", "row"])
