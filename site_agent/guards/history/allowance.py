"""How much has been released about each column of a dataset, and to whom, since its allowance was renewed."""

import sqlite3
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from protocol.errors import NotFoundError
from site_agent.guards.policy import Policy
from site_agent.state.audit import AuditLog
from site_agent.state.ledger import Ledger

_RENEWED_TABLES = ("charges", "spent", "released_rows", "clearances", "rosters", "totals", "joint_rows")
_SPEND = """
    INSERT INTO spent VALUES (?, ?, ?, ?, ?)
    ON CONFLICT (population, rule, subject, analyst) DO UPDATE SET amount = amount + excluded.amount
"""

Items = Mapping[str, Mapping[str, float]]
"""What is asked for, by a name of its own: how much it takes of each column's allowance."""


def limits(policy: Policy, rows: int) -> dict[str, int]:
    """For each column, but `max_row_sets`, which is for the dataset as a whole."""
    return {
        "max_summaries": policy.max_summaries or 1_000 + rows,
        "max_transforms": policy.max_transforms,
        "max_cutoffs": policy.max_cutoffs,
        "max_splits": max(10, rows // 20) if policy.max_splits is None else policy.max_splits,
        "max_exact_points": max(20, rows // 10)
        if policy.max_exact_points is None
        else policy.max_exact_points,
        "max_curves": policy.max_curves,
        "max_row_sets": policy.max_row_sets,
    }


@dataclass(frozen=True)
class Account:
    """One population's, within a transaction. What was paid for once is free from then on."""

    store: sqlite3.Connection
    population: int

    def total_with(self, rule: str, items: Items) -> dict[str, float]:
        """What the items' columns would then have spent."""
        return self._totals(
            rule, {column for costs in items.values() for column in costs}, self._unpaid(rule, items)
        )

    def pay(self, rule: str, items: Items, analyst: str, limit: float = float("inf")) -> list[str]:
        """For all or nothing. Returns the columns that cannot afford it."""
        unpaid = self._unpaid(rule, items)
        totals = self._totals(rule, {column for costs in unpaid.values() for column in costs}, unpaid)
        if short := sorted(column for column, total in totals.items() if total > limit):
            return short
        for item, costs in unpaid.items():
            self.store.execute("INSERT INTO charges VALUES (?, ?, ?)", (self.population, rule, item))
            self.store.executemany(
                _SPEND, [(self.population, rule, column, analyst, n) for column, n in costs.items()]
            )
        return []

    def paid(self, rule: str) -> set[str]:
        query = "SELECT item FROM charges WHERE population = ? AND rule = ?"
        return {item for (item,) in self.store.execute(query, (self.population, rule))}

    def _unpaid(self, rule: str, items: Items) -> Items:
        query = "SELECT 1 FROM charges WHERE population = ? AND rule = ? AND item = ?"
        return {
            item: costs
            for item, costs in items.items()
            if not self.store.execute(query, (self.population, rule, item)).fetchone()
        }

    def _totals(self, rule: str, columns: Collection[str], unpaid: Items) -> dict[str, float]:
        query = "SELECT total(amount) FROM spent WHERE population = ? AND rule = ? AND subject = ?"
        totals = {c: self.store.execute(query, (self.population, rule, c)).fetchone()[0] for c in columns}
        for costs in unpaid.values():
            for column, amount in costs.items():
                totals[column] += amount
        return totals


@dataclass(frozen=True)
class Spending:
    rule: str
    column: str
    limit: int
    by_analyst: dict[str, int]

    @property
    def used(self) -> int:
        return sum(self.by_analyst.values())


@dataclass(frozen=True)
class Statement:
    since: str
    spending: list[Spending]
    """The fullest first, within each rule."""


def statement(ledger: Ledger, dataset: str, policy: Policy) -> Statement | None:
    """None if the dataset has not been analysed."""
    with ledger.transaction() as store:
        if (found := _population(store, dataset)) is None:
            return None
        population, since, rows = found
        query = "SELECT rule, subject, analyst, amount FROM spent WHERE population = ? ORDER BY amount DESC"
        entries = store.execute(query, (population,)).fetchall()
    spending: dict[tuple[str, str], Spending] = {}
    most = limits(policy, rows)
    for rule, column, analyst, amount in entries:
        if rule in most:
            entry = spending.setdefault((rule, column), Spending(rule, column, most[rule], {}))
            entry.by_analyst[analyst] = round(amount)
    order = list(most)
    return Statement(since, sorted(spending.values(), key=lambda s: (order.index(s.rule), -s.used, s.column)))


def renew(ledger: Ledger, dataset: str, by: str, audit: AuditLog) -> list[str]:
    """Forget what was released. Returns the datasets that share these rows, and so were renewed together."""
    with ledger.transaction() as store:
        if (found := _population(store, dataset)) is None:
            raise NotFoundError(f"Nothing has been released from {dataset!r}, so there is nothing to renew.")
        audit.record({"event": "renewal", "dataset": dataset, "by": by})
        for table in _RENEWED_TABLES:
            store.execute(f"DELETE FROM {table} WHERE population = ?", found[:1])
        store.execute(
            "UPDATE populations SET since = ? WHERE id = ?", (datetime.now(UTC).isoformat(), found[0])
        )
        store.execute("UPDATE population_names SET unmatched = 0 WHERE population = ?", found[:1])
        query = "SELECT dataset FROM population_names WHERE population = ? ORDER BY dataset"
        return [name for (name,) in store.execute(query, found[:1])]


def _population(store: sqlite3.Connection, dataset: str) -> tuple[int, str, int] | None:
    query = (
        "SELECT id, since, rows FROM populations JOIN population_names ON population = id WHERE dataset = ?"
    )
    found: tuple[int, str, int] | None = store.execute(query, (dataset,)).fetchone()
    return found
