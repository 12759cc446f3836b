"""Which plan runs which job."""

from collections.abc import Callable
from typing import Any

from coordinator.plan import Plan, Sites
from coordinator.plans.htlgmm.rounds import plan_htlgmm
from coordinator.plans.pooled.rounds import plan_pooled
from coordinator.plans.rifl.regression import plan_rifl
from coordinator.plans.rifl.summaries import plan_rifl_summaries
from coordinator.plans.rifl.treatment_effect import plan_rifl_ate
from coordinator.plans.transfer.rounds import plan_transfer
from coordinator.plans.transport.rounds import plan_transport
from protocol.htlgmm import HtlgmmSpec
from protocol.pooled import PooledSpec
from protocol.rifl import RiflSpec, RiflSummariesSpec
from protocol.rifl_ate import RiflAteSpec
from protocol.spec import Spec
from protocol.transfer import TransferSpec
from protocol.transport import TransportSpec

PLANS: dict[type[Spec], Callable[[Any, Sites], Plan]] = {
    RiflSpec: plan_rifl,
    RiflSummariesSpec: plan_rifl_summaries,
    TransferSpec: plan_transfer,
    PooledSpec: plan_pooled,
    HtlgmmSpec: plan_htlgmm,
    TransportSpec: plan_transport,
    RiflAteSpec: plan_rifl_ate,
}
