"""Which plan runs which job."""

from collections.abc import Callable
from typing import Any

from coordinator.plan import Plan, Sites
from coordinator.plans.rifl.regression import plan_rifl
from coordinator.plans.rifl.summaries import plan_rifl_summaries
from protocol.rifl import RiflSpec, RiflSummariesSpec
from protocol.spec import Spec

PLANS: dict[type[Spec], Callable[[Any, Sites], Plan]] = {
    RiflSpec: plan_rifl,
    RiflSummariesSpec: plan_rifl_summaries,
}
