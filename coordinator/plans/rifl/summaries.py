"""`rifl_summaries`: RIFL on published estimates (Remark 1). It has no rounds."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats
from compute.rifl.inference import Evidence
from coordinator.plan import Plan, Sites
from coordinator.plans.rifl.details import VoteDetails
from coordinator.plans.rifl.doubts import warn_of_doubts
from coordinator.plans.rifl.layout import lay_out, votes_of
from coordinator.plans.rifl.published_models import vote_on_models
from coordinator.plans.rifl.verdict import LEAST_SITES, reach_verdict, settings_of
from protocol.methods.externals import PublishedStudy
from protocol.methods.rifl import RiflSummariesSpec, Study

_TERM = "effect"
_MOST_VOTES = 1e9


def plan_rifl_summaries(spec: RiflSummariesSpec, sites: Sites) -> Plan:
    yield from ()
    sites.require(LEAST_SITES)
    spec.require_affordable(len(sites.active))
    by_name = {study.name: study for study in spec.studies}
    chosen = [by_name[name] for name in sites.active]
    if models := [study for study in chosen if isinstance(study, PublishedStudy)]:
        return vote_on_models(spec, models, sites)
    studies = [study for study in chosen if isinstance(study, Study)]
    evidence = Evidence(np.array([s.estimate for s in studies]), np.array([s.se for s in studies]))
    verdict = reach_verdict(
        _TERM, sites.active, _sizes(studies), evidence, spec, settings_of(spec, sites.release)
    )
    warn_of_doubts([verdict], spec, sites)
    return lay_out([_TERM], [verdict], spec, VoteDetails(terms=votes_of([verdict], spec)))


def _sizes(studies: Sequence[Study]) -> Floats:
    """Where no rows are given, a study's precision stands for them, as a whole number."""
    if all(study.n for study in studies):
        return np.array([study.n for study in studies], dtype=np.float64)
    errors = np.array([study.se for study in studies])
    return np.asarray(np.maximum(np.round(_MOST_VOTES * (errors.min() / errors) ** 2), 1))
