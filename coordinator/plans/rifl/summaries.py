"""`rifl_summaries`: RIFL on published estimates (Remark 1). It has no rounds."""

import numpy as np

from compute.rifl.inference import Evidence
from coordinator.plan import Plan, Sites
from coordinator.plans.rifl.details import VoteDetails
from coordinator.plans.rifl.doubts import warn_of_doubts
from coordinator.plans.rifl.verdict import LEAST_SITES, lay_out, reach_verdict, settings_of, votes_of
from protocol.methods.rifl import RiflSummariesSpec

_TERM = "effect"


def plan_rifl_summaries(spec: RiflSummariesSpec, sites: Sites) -> Plan:
    yield from ()
    sites.require(LEAST_SITES)
    spec.require_affordable(len(sites.active))
    by_name = {study.name: study for study in spec.studies}
    studies = [by_name[name] for name in sites.active]
    evidence = Evidence(np.array([s.estimate for s in studies]), np.array([s.se for s in studies]))
    verdict = reach_verdict(_TERM, sites.active, evidence, settings_of(spec))
    warn_of_doubts([verdict], spec.majority, sites)
    return lay_out([_TERM], [verdict], spec.alpha, VoteDetails(terms=votes_of([verdict])))
