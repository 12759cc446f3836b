"""What a report says of imputation."""

from collections.abc import Iterator

from coordinator.details import ImputationDetails
from coordinator.report.tables import Table


def imputation_tables(details: ImputationDetails | None) -> Iterator[Table]:
    if details is None:
        return
    yield Table.of(
        f"Missing information, from {details.imputations} imputations",
        ["term", "fraction"],
        ([term, f"{fraction:.0%}"] for term, fraction in details.missing_information.items()),
    )
    yield Table.of(
        "Imputed values",
        ["site", "rows", "values"],
        (
            [site, f"{details.rows[site]:,}", ", ".join(f"{name}: {count:,}" for name, count in gaps.items())]
            for site, gaps in details.gaps.items()
            if gaps
        ),
    )
