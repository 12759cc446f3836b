"""A column has one time scale that the asker's numbers tune.

Only the order of times counts, which the memory of sums does not see. Two scales with nearly the same numbers
can move one chosen patient past one event, and the two Cox scores then differ by that patient's covariates.
"""

import json

from protocol.formula.nodes import Node
from protocol.formula.shapes import Line, is_plain
from protocol.methods.design import Model
from protocol.spelling import column_key
from site_agent.guards.faults import SiteFault
from site_agent.guards.history.allowance import Account

_RULE = "time_scales"


def check_time_scale(account: Account, model: Model, analyst: str) -> None:
    formula = model.formula
    if not formula.event or model.covariates_only:
        return
    times = [time for time in (formula.entry, formula.response) if time]
    lines = [Line.of(_uncensored(time.node)) for time in times]
    if len(lines) == 1 and (is_plain(lines[0].core) or len(lines[0].core.sources) == 1):
        return
    ratio, lead = lines[0].scale / lines[-1].scale, (lines[0].shift - lines[-1].shift) / lines[-1].scale
    shapes = [(time.transform, time.power) for time in times]
    is_tuned = (ratio, lead, shapes[0]) != (1, 0, shapes[-1]) or any(
        part.op == "number" for line in lines for part in line.core.walk()
    )
    names = list(dict.fromkeys(name for line in lines for name in line.core.sources))
    columns = sorted(map(column_key, names))
    item = json.dumps([is_tuned, columns, [line.core.key for line in lines], ratio, lead + 0.0, shapes])
    if item in (paid := account.paid(_RULE)):
        return
    for was_tuned, earlier, *_ in map(json.loads, paid):
        if (is_tuned or was_tuned) and not set(earlier).isdisjoint(columns):
            raise SiteFault("second_time_scale", *names)
    account.pay(_RULE, {item: {}}, analyst)


def _uncensored(time: Node) -> Node:
    """The end of follow-up in `pmin(time, 365)` is a cut-off, and is guarded as one."""
    varying = [arg for arg in time.args if arg.sources]
    return varying[0] if time.op == "pmin" and len(varying) == 1 else time
