"""What a report says of a Cox model's test of proportional hazards."""

from collections.abc import Iterator

from coordinator.details import Details
from coordinator.hazards.details import CoxDetails
from coordinator.report.tables import Table, chi_squared_cells, p_phrase


def hazard_sentences(details: Details) -> Iterator[str]:
    if not isinstance(details, CoxDetails) or not (tests := details.proportional_hazards):
        return
    if tests.reason:
        state = "were tested in part" if tests.overall else "were not tested"
        yield f"Proportional hazards {state}. {tests.reason}"


def hazard_methods(details: Details) -> Iterator[str]:
    tests = details.proportional_hazards if isinstance(details, CoxDetails) else None
    if tests and tests.overall:
        yield (
            "Proportional hazards were tested by Grambsch and Therneau's score test, against the rank of the "
            f"event times within each site ({p_phrase(tests.overall.p_value)} for all terms together)."
        )
        yield from filter(None, [tests.reason])
    else:
        yield from (
            hazard_sentences(details) if tests else ["Proportional hazards were assumed, and not tested."]
        )


def hazard_tables(details: Details) -> Iterator[Table]:
    if (
        not isinstance(details, CoxDetails)
        or not (tests := details.proportional_hazards)
        or not tests.overall
    ):
        return
    rows = [
        [
            term,
            *chi_squared_cells(test),
            f"{test.events:,}",
            "" if test.change is None else f"{test.change:+.2g}",
        ]
        if test
        else [term, "", "", "no test", "", ""]
        for term, test in tests.terms.items()
    ]
    yield Table.of(
        "Tests of proportional hazards",
        ["term", "χ²", "degrees of freedom", "p-value", "events", "coefficient's change over follow-up"],
        rows + [["all terms", *chi_squared_cells(tests.overall), "", ""]] * (len(rows) > 1),
        "diagnostics",
    )
