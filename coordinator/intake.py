"""Check a submitted job against the federation as it stands."""

from collections.abc import Mapping, Sequence
from typing import Any

from coordinator.execution import settle
from protocol.errors import SpecError
from protocol.registry import parse_spec
from protocol.spec import Spec
from protocol.wording import did_you_mean, quoted


def admit(job: Spec | Mapping[str, Any], sites: Mapping[str, Sequence[str]]) -> Spec:
    """The job with its dataset, sites and seed settled. `sites` has each site's datasets."""
    spec = parse_spec(job)
    if spec.own_sites is not None:
        return settle(spec, spec.own_sites)
    datasets = sorted({dataset for offered in sites.values() for dataset in offered})
    if not datasets:
        raise SpecError("No site offers a dataset yet. Enrol the sites and start their agents.")
    dataset = spec.dataset or (datasets[0] if len(datasets) == 1 else None)
    if dataset is None:
        raise SpecError(f"The job names no `dataset`. The sites offer {quoted(datasets)}.")
    if dataset not in datasets:
        hint = did_you_mean(dataset, datasets) or f" They offer {quoted(datasets)}."
        raise SpecError(f"No site offers the dataset {dataset!r}.{hint}")
    offering = [name for name, offered in sites.items() if dataset in offered]
    return settle(spec.model_copy(update={"dataset": dataset}), offering)
