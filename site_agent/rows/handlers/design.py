"""The site's half of the design round."""

from compute.tally import Tally
from protocol.formula.terms import Factor
from protocol.methods.design import Cell, ColumnNames, DescribeDesign, DesignFacts, ListColumns
from protocol.spelling import level_key
from site_agent.rows.access import Rows
from site_agent.rows.models.profile import Profile


def list_columns(task: ListColumns, rows: Rows) -> ColumnNames:
    return ColumnNames(names=rows.column_names)


def describe_design(task: DescribeDesign, rows: Rows) -> DesignFacts:
    profile, formula = rows.profile(task.model), task.model.formula
    clearance = rows.guard.clearance(task.model)
    dropped = clearance.reported_incomplete(profile.dropped)
    return DesignFacts(
        rows=profile.rows,
        dropped=dropped,
        most_missing=max(profile.missing, key=profile.missing.__getitem__) if dropped else None,
        levels={factor.name: spelled_levels(profile, factor) for factor in profile.levels},
        merged=tuple(
            f.name for f, labels in profile.spellings.items() if len(labels) > len(profile.levels[f])
        ),
        yes_no=tuple(factor.name for factor in profile.numbers if factor.name in profile.yes_no),
        withheld=tuple(factor.name for factor in profile.withheld),
        response=_cell(profile.numbers[formula.response]) if task.model.has_numeric_outcome else None,
        classes=_classes(profile, rows.policy.min_cell if rows.policy else 0),
        offset_mean=sum(profile.numbers[offset].mean for offset in formula.offsets),
        terms=tuple(
            tuple(_cell(tally, levels) for levels, tally in sorted(profile.groups[term].items()))
            for term in formula.terms
        ),
        suppression=clearance.suppression,
        flow=rows.flow(task.model),
        few_events=clearance.dispersion is not None,
        sampling=rows.sampling(task.model),
        repeats=rows.repeats(task.model),
    )


def spelled_levels(profile: Profile, factor: Factor) -> tuple[str, ...]:
    """A spelling that one row alone has would be that row's value, so a merged level goes by its key."""
    labels: dict[str, str] = {}
    for label in profile.spellings[factor]:
        key = level_key(label)
        labels[key] = key if key in labels else label
    return tuple(labels[key] for key in sorted(labels))


def _classes(profile: Profile, least: int) -> dict[str, int]:
    if profile.model.binary:
        return dict(sorted(profile.levels[profile.model.binary].items()))
    # A count of one or two zeros is not given away.
    above = profile.rows if profile.rows - profile.above_zero < least else profile.above_zero
    return {"1": above} if profile.above_zero else {}


def _cell(tally: Tally, levels: tuple[str, ...] = ()) -> Cell:
    return Cell(levels=levels, rows=tally.rows, mean=tally.mean, squares=tally.squares)
