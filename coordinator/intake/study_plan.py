"""Turn a proposed study into the plan that operators approve, with nothing left open."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from coordinator.intake.jobs import admit
from protocol.errors import SpecError
from protocol.methods.reading import variables_of
from protocol.methods.registry import parse_spec
from protocol.methods.spec import Spec
from protocol.service.api import SiteInfo
from protocol.service.study import Proposal, StudyPlan, stated_job, why_unreadable
from protocol.spelling import column_key
from protocol.wording import did_you_mean, quoted


def settle_study(
    proposal: Proposal, id: str, by: str, sites: Sequence[SiteInfo], earlier: StudyPlan | None = None
) -> StudyPlan:
    """An amendment keeps the `earlier` seed, so that a job which it does not touch stays the same."""
    seed = next(
        s for s in (proposal.seed, earlier and earlier.seed, secrets.randbelow(2**31)) if s is not None
    )
    known = {site.name: site for site in sites}
    for name in proposal.sites or ():
        if name not in known:
            raise SpecError(f"There is no site {name!r}.{did_you_mean(name, known)}")
    datasets = {name: known[name].datasets for name in proposal.sites or known}
    written: dict[str, dict[str, Any]] = {}
    specs: list[Spec] = []
    for number, job in enumerate(proposal.jobs, 1):
        try:
            job = _with_model_named(job, written)
            spec = admit({"seed": seed} | _whole_job(job, proposal) | {"study": id}, datasets, {})
            if spec.title is None or spec.title in written:
                raise SpecError("Each job needs a `title` of its own.")
            if cause := why_unreadable(spec):
                raise SpecError(cause)
        except SpecError as error:
            name = repr(job.get("title") or number)
            raise type(error)(f"In the job {name}: {error}") from None
        written[spec.title] = job
        specs.append(spec)
    on_rows = [spec for spec in specs if spec.own_sites is None]
    if len(used := {spec.dataset for spec in on_rows}) != 1:
        raise SpecError("A study needs a job on the sites' rows, and all of those must use one `dataset`.")
    names = sorted({name for spec in on_rows for name in spec.sites or ()})
    if idle := [name for name in proposal.sites or () if name not in names]:
        raise SpecError(
            f"No job of the study uses {quoted(idle)}. Check that they offer the dataset "
            f"{on_rows[0].dataset!r}."
        )
    declared = {column_key(name) for spec in specs for name in spec.levels}
    if unread := [name for name in proposal.levels if column_key(name) not in declared]:
        raise SpecError(f"`levels` names a column, but no job reads {quoted(unread)}.")
    return StudyPlan(
        id=id,
        title=proposal.title,
        purpose=proposal.purpose,
        people=sorted({*proposal.people, by}),
        dataset=used.pop() or "",
        keys={name: known[name].public_key or "" for name in names},
        seed=seed,
        jobs=list(map(stated_job, specs)),
    )


def _with_model_named(job: Mapping[str, Any], earlier: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """A job's `model` may be the title of another, whose own conditions it then takes."""
    if not isinstance(title := job.get("model"), str):
        return dict(job)
    if title not in earlier:
        raise SpecError(
            f"`model` is {title!r}, but no earlier job has that title.{did_you_mean(title, earlier)}"
        )
    own = {
        name: value
        for name, value in earlier[title].items()
        if name in ("where", "derive", "levels", "sites")
    }
    return own | dict(job) | {"model": {k: v for k, v in earlier[title].items() if k not in own}}


def _whole_job(job: dict[str, Any], proposal: Proposal) -> dict[str, Any]:
    """The study's conditions come first. Its `levels` go only to the jobs that read the column."""
    own = parse_spec(job)
    if own.own_sites is not None:
        return job
    if clash := set(map(column_key, own.derive)) & set(map(column_key, proposal.derive)):
        raise SpecError(f"The study derives {quoted(sorted(clash))} already.")
    read = {column_key(factor.column) for factor in variables_of(own) or ()}
    levels = {name: labels for name, labels in proposal.levels.items() if column_key(name) in read}
    shared = {"where": [*proposal.where, *own.where], "derive": proposal.derive | own.derive}
    return {"dataset": proposal.dataset} | stated_job(own) | shared | {"levels": levels | own.levels}
