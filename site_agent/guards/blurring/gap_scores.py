"""Blur the scores that say whether gaps depend on the outcome. They are about rows that no model cleared."""

import hashlib
from collections.abc import Mapping

from compute.imputation.rows.dependence import Score
from compute.seeds import random_stream
from protocol.methods.design import GAP_SCORE_NOISE, Model
from protocol.spelling import column_key
from site_agent.guards.history.allowance import Account
from site_agent.guards.selection.clearing import Asker, Clearing

_RULE = "gap_scores"
_ALLOWANCE = 0.5
"""All the scores on one outcome then show a row's value with an error of its own spread, or more."""


def blurred_scores(
    clearing: Clearing, model: Model, scores: Mapping[str, Score], asker: Asker
) -> dict[str, float]:
    """The same score gets the same noise. Each new one costs the share that one row can have in it."""
    if clearing.patients:
        # One patient could have all the gaps.
        return {}
    columns, blurred = {column_key(name) for factor in model.formula.outcomes for name in factor.sources}, {}
    with clearing.ledger.transaction() as store:
        account = Account(store, clearing.population.id)
        for name, score in scores.items():
            item = hashlib.sha256(f"{clearing.population.secret} {score.z:.6f}".encode()).hexdigest()[:32]
            if not account.pay(_RULE, {item: dict.fromkeys(columns, score.share)}, asker.analyst, _ALLOWANCE):
                blurred[name] = score.z + GAP_SCORE_NOISE * random_stream(0, item).standard_normal()
    return blurred
