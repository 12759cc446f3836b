"""Blur the scores that say whether gaps depend on the outcome. They are about rows that no model cleared."""

import hashlib
from collections.abc import Mapping

from compute.seeds import random_stream
from protocol.methods.design import GAP_SCORE_NOISE, Model
from protocol.spelling import column_key
from site_agent.guards.allowance import Account
from site_agent.guards.clearing import Asker, Clearing

_RULE = "gap_scores"
_MOST_SCORES = 30


def blurred_scores(
    clearing: Clearing, model: Model, scores: Mapping[str, float], asker: Asker
) -> dict[str, float]:
    """The same score gets the same noise, and only so many different ones are given for one outcome.

    A row moves a score by about 1/√k, among k gaps. So it takes some k scores to see one row through the noise.
    """
    names = {
        name: hashlib.sha256(f"{clearing.population.secret} {score:.6f}".encode()).hexdigest()[:32]
        for name, score in scores.items()
    }
    costs = {column_key(factor.column): 1 for factor in model.formula.outcomes}
    with clearing.ledger.transaction() as store:
        account = Account(store, clearing.population.id)
        paid = [n for n in names if not account.pay(_RULE, {names[n]: costs}, asker.analyst, _MOST_SCORES)]
    return {name: scores[name] + GAP_SCORE_NOISE * random_stream(0, names[name]).standard_normal() for name in paid}
