"""Check a submitted job against the federation as it stands."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from coordinator.execution import settle
from coordinator.intake.cautions import differing_definitions, differing_units, without_dataset
from protocol.errors import FormulaError, SpecError
from protocol.methods.registry import SPECS, parse_spec
from protocol.methods.spec import Spec
from protocol.service.api import DatasetOffer
from protocol.wording import did_you_mean, quoted

Offers = Mapping[str, Mapping[str, DatasetOffer]]
"""By site, then by dataset."""


def admit(job: Spec | Mapping[str, Any], sites: Mapping[str, Sequence[str]], offers: Offers) -> Spec:
    """The job with its dataset, sites and seed settled. `sites` has each site's datasets."""
    try:
        spec = parse_spec(job)
        return _cautioned(_settled(spec, sites), spec.sites is None, sites, offers)
    except SpecError as error:
        if isinstance(job, Mapping) and not error.fields and (field := _culprit(error, job)):
            error.fields = {field: str(error).removeprefix("The job is not valid: ")}
        raise


def _culprit(error: SpecError, job: Mapping[str, Any]) -> str | None:
    """For a fault found across fields: the first field that the message names, or whose value it quotes."""
    if isinstance(error, FormulaError):
        return "formula"
    message, kind = str(error), SPECS.get(str(job.get("method")))
    fields = list(kind.model_fields) if kind else ["method"]
    named = [name for name in re.findall(r"`(\w+)`", message) if name in fields]
    first_quote = re.search(r"'(.+?)'", message)
    holding = [name for name in fields if first_quote and first_quote[0] in repr(job.get(name))]
    return next(iter(named + holding), None)


def _cautioned(spec: Spec, wants_all: bool, sites: Mapping[str, Sequence[str]], offers: Offers) -> Spec:
    if spec.own_sites is not None or (dataset := spec.dataset) is None:
        return spec
    own = {name: offers[name][dataset] for name in spec.sites or () if dataset in offers.get(name, {})}
    found = [
        *(without_dataset(dataset, sites) if wants_all and spec.takes_other_sites else ()),
        *differing_definitions(dataset, own),
        *differing_units(spec, own),
    ]
    return spec.model_copy(update={"cautions": found or None})


def _settled(spec: Spec, sites: Mapping[str, Sequence[str]]) -> Spec:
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
