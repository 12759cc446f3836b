"""Which plan runs which job."""

from collections.abc import Callable
from typing import Any

from coordinator.plan import Plan, Sites
from protocol.htlgmm import HtlgmmSpec
from protocol.lazy import Lazy
from protocol.pooled import PooledSpec
from protocol.rifl import RiflSpec, RiflSummariesSpec
from protocol.rifl_ate import RiflAteSpec
from protocol.spec import Spec
from protocol.transfer import TransferSpec
from protocol.transport import TransportSpec

PLANS: dict[type[Spec], Callable[[Any, Sites], Plan]] = {
    RiflSpec: Lazy("coordinator.plans.rifl.regression:plan_rifl"),
    RiflSummariesSpec: Lazy("coordinator.plans.rifl.summaries:plan_rifl_summaries"),
    TransferSpec: Lazy("coordinator.plans.transfer.rounds:plan_transfer"),
    PooledSpec: Lazy("coordinator.plans.pooled.rounds:plan_pooled"),
    HtlgmmSpec: Lazy("coordinator.plans.htlgmm.rounds:plan_htlgmm"),
    TransportSpec: Lazy("coordinator.plans.transport.rounds:plan_transport"),
    RiflAteSpec: Lazy("coordinator.plans.rifl.treatment_effect:plan_rifl_ate"),
}
