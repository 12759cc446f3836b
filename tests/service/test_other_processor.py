"""What a coordinator computed on one processor replays on another, which rounds differently."""

from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd
import pytest

import fedinfer
from compute.pooled.secants import Secants
from tests.consortia import numbers_of
from tests.service.conftest import Service

JOB = {"method": "pooled", "family": "binomial", "formula": "y ~ .", "algorithm": "surrogate", "seed": 1}


def collinear(seed, rows=200, columns=6):
    """Such covariates take the secants many steps, and each step magnifies the last one's rounding."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, columns)) / 1000
    x = x * np.exp(rng.normal(size=columns) / 2) + rng.normal(size=columns)
    return pd.DataFrame(x).add_prefix("x").assign(y=rng.binomial(1, 0.5, rows))


FRAMES = {f"s{site}": collinear(site) for site in range(2)}


@contextmanager
def other_rounding():
    """Change the last six digits of each step. Unlike a choice of BLAS kernel, this works on any machine."""
    completed = Secants.completed

    def rounded(self, direction):
        return completed(self, direction) * (1 + 1e-10 * (-1) ** np.arange(direction.size))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Secants, "completed", rounded)
        yield


@pytest.fixture
def running(tmp_path):
    with ExitStack() as cleanup:
        service = Service(tmp_path, cleanup, str(tmp_path / "coordinator.db")).start()
        yield service, service.agents(FRAMES)


def answer(analysis, agents, until=np.inf):
    while (status := analysis.status()).state == "running":
        if status.progress and status.progress.round >= until:
            return
        for agent in agents:
            for assignment in agent.poll(0.05).assignments:
                agent.answer(assignment)


def test_a_bundle_verifies(running):
    service, agents = running
    with other_rounding():
        analysis = service.client().submit(JOB)
        answer(analysis, agents)
    assert fedinfer.verify(analysis.bundle()) == analysis.result()


@pytest.mark.slow
def test_a_restarted_coordinator_goes_on(running):
    service, agents = running
    expected = fedinfer.analyze(JOB, FRAMES)
    with other_rounding():
        analysis = service.client().submit(JOB)
        answer(analysis, agents, until=0.8 * expected.provenance.rounds)
        service.stop()
    service.start()
    answer(analysis, agents)
    result = fedinfer.verify(analysis.bundle())
    assert numbers_of(result).to_numpy() == pytest.approx(numbers_of(expected).to_numpy())
