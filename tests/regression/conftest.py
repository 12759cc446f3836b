import numpy as np
import pandas as pd
import pytest

from compute.regression.sample import Sample


@pytest.fixture
def simulate():
    """A well-behaved sample with an offset. The columns: ones (not for Cox), two normals and a binary."""

    def draw(family, n=200, seed=0):
        rng = np.random.default_rng(seed)
        x = np.column_stack([rng.normal(size=(n, 2)), rng.random(n) < 0.4])
        offset = rng.normal(scale=0.3, size=n)
        eta = x @ [0.5, -0.3, 0.4] + offset
        if family == "cox":
            tied_times = np.floor(5 * rng.exponential(np.exp(-eta)))
            return Sample(x, tied_times, offset, rng.random(n) < 0.7)
        if family == "binomial":
            y = rng.random(n) < 1 / (1 + np.exp(-eta))
        elif family == "poisson":
            y = rng.poisson(np.exp(eta))
        else:
            y = eta + rng.normal(size=n)
        return Sample(np.column_stack([np.ones(n), x]), y.astype(float), offset)

    return draw


@pytest.fixture
def design():
    """The complete rows of a frame as a sample, with the columns' names as R gives them."""

    def build(frame, outcome, terms, *, intercept=True, event=None, exposure=None):
        frame = frame.dropna(subset=[c for c in (outcome, event, exposure, *terms) if c])
        x = pd.get_dummies(frame[terms], prefix_sep="", drop_first=intercept or bool(event), dtype=float)
        if intercept and not event:
            x.insert(0, "(Intercept)", 1.0)
        sample = Sample(
            x.to_numpy(float),
            frame[outcome].to_numpy(float),
            np.log(frame[exposure].to_numpy(float)) if exposure else None,
            frame[event].to_numpy(bool) if event else None,
        )
        return sample, list(x.columns)

    return build
