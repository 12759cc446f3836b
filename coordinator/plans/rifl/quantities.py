"""What a job asks of a panel of fits: terms, contrasts and functions, and the vote on each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from coordinator.inference.coefficient_functions import CoefficientFunction
from coordinator.inference.contrasts import by_position
from coordinator.plan import Findings, Sites
from coordinator.plans.rifl.details import TermVote, VoteDetails
from coordinator.plans.rifl.doubts import warn_of_doubts
from coordinator.plans.rifl.functions import FunctionVerdict, vote_on_function
from coordinator.plans.rifl.layout import lay_out, votes_of
from coordinator.plans.rifl.panel import Panel
from coordinator.plans.rifl.verdict import LEAST_SITES, Verdict, reach_verdict, settings_of
from protocol.errors import SpecError, TooFewSitesError
from protocol.methods.rifl import CoefficientsSpec
from protocol.result import Estimate
from protocol.wording import quoted


@dataclass(frozen=True)
class Quantities:
    linear: dict[str, dict[int, float]]
    """Terms and contrasts by name, each as weights on the model's columns."""
    functions: dict[str, CoefficientFunction]

    @classmethod
    def of(
        cls, spec: CoefficientsSpec, names: Sequence[str], terms: Sequence[int], find: Callable[[str], int]
    ) -> "Quantities":
        """`terms` are the columns that the job asks for, and `find` gives the column of a name."""
        linear = {names[position]: {position: 1.0} for position in terms}
        for name, weights in spec.contrasts.items():
            by_column = by_position(name, weights, names, find)
            linear[name] = {position: weight for position, weight in sorted(by_column.items()) if weight}
        functions = {}
        for name, text in spec.functions.items():
            if name in names or name in linear:
                raise SpecError(f"The function {name!r} has the name of a term or contrast. Give it another.")
            functions[name] = CoefficientFunction.parse(text, f"the function {name!r}", find)
        return cls(linear, functions)

    @property
    def columns(self) -> dict[str, list[int]]:
        linear = {name: list(weights) for name, weights in self.linear.items()}
        return linear | {name: function.columns for name, function in self.functions.items()}


@dataclass(frozen=True)
class Votes:
    names: list[str]
    verdicts: list[Verdict]
    """Of those that have an interval. A function's is before its rescaling."""
    functions: dict[str, FunctionVerdict]

    def described(self, spec: CoefficientsSpec) -> dict[str, TermVote]:
        votes = votes_of(self.verdicts, spec)
        return votes | {name: function.vote(votes[name]) for name, function in self.functions.items()}

    def findings(self, spec: CoefficientsSpec, details: VoteDetails) -> Findings:
        def rescaled(rows: list[Estimate]) -> list[Estimate]:
            return [f.rescaling.row(row) if (f := self.functions.get(row.term)) else row for row in rows]

        found = lay_out(self.names, self.verdicts, spec, details)
        comparisons = {name: rescaled(rows) for name, rows in found.comparisons.items()}
        return replace(found, estimates=rescaled(found.estimates), comparisons=comparisons)


def vote(quantities: Quantities, panel: Panel, spec: CoefficientsSpec, sites: Sites) -> Votes:
    voters = {name: panel.voters(columns) for name, columns in quantities.columns.items()}
    lacking = [name for name in voters if voters[name].sum() < LEAST_SITES]
    settings = settings_of(spec, sites.release)
    verdicts = [
        reach_verdict(
            name,
            panel.named(voters[name]),
            panel.rows[voters[name]],
            panel.evidence(weights),
            spec,
            settings,
            panel.likeness(list(weights)),
        )
        for name, weights in quantities.linear.items()
        if name not in lacking
    ]
    functions = {
        name: found
        for name, function in quantities.functions.items()
        if name not in lacking and (found := vote_on_function(name, function, panel, spec, settings, sites))
    }
    verdicts += [function.inner for function in functions.values()]
    warn_of_doubts(verdicts, spec, sites)
    if lacking:
        cause = f"fewer than {LEAST_SITES} {spec.voters_name} can estimate {quoted(lacking)}"
        if any("[T." in name for name in lacking) and spec.own_sites is None:
            cause += " (if a reference level is rare, choose another with `levels`)"
        if len(lacking) == len(voters):
            raise TooFewSitesError(f"Too few sites: {cause}. {sites.explain(list(sites.reports))}")
        sites.warn("term_not_estimable", f"Some terms have no interval: {cause}.")
    return Votes(list(voters), verdicts, functions)
