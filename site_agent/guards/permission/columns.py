"""Which columns, and which terms in them, a policy lets a model use. No row is read for this."""

from collections.abc import Sequence

from protocol.methods.design import Model
from protocol.spelling import column_key
from protocol.wording import nearest
from site_agent.guards.aiming.expressions import check_permitted
from site_agent.guards.faults import SiteFault
from site_agent.guards.policy import Policy
from site_agent.guards.raw_rows import RawRows
from site_agent.guards.selection import thresholds
from site_agent.rows.models.model_frame import match_column


class AllowedColumns:
    def __init__(self, policy: Policy, raw: RawRows) -> None:
        self._policy, self._raw = policy, raw
        self.identifiers = set(map(column_key, filter(None, (*policy.identifiers, policy.patient))))
        self._listed = None if policy.columns is None else set(map(column_key, policy.columns))

    def allows(self, column: str) -> bool:
        key = column_key(column)
        return key not in self.identifiers and (self._listed is None or key in self._listed)

    def check(self, model: Model) -> None:
        columns = model.columns
        allowed = list(filter(self.allows, self._raw.names))
        if marked := [name for name in columns if column_key(name) in self.identifiers]:
            raise SiteFault("identifiers", *marked)
        if barred := [name for name in columns if not self.allows(name)]:
            raise SiteFault("columns", *barred, suggestion=nearest(barred[0], allowed))
        for name in columns:
            match_column(allowed, name)
        if model.cluster:
            self._check_cluster(model.cluster, allowed)
        check_permitted(self._policy, model)
        thresholds.check_powers(self._policy, model)

    def _check_cluster(self, name: str, allowed: Sequence[str]) -> None:
        """It may be an identifier, but no error may suggest one's name."""
        if column_key(name) in self.identifiers & set(map(column_key, self._raw.names)):
            return
        if not self.allows(name) and column_key(name) not in self.identifiers:
            raise SiteFault("columns", name, suggestion=nearest(name, allowed))
        match_column(allowed, name)
