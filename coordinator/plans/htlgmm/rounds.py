"""`htlgmm`: gather the reduced models, and send them to the main site."""

from collections.abc import Sequence

import numpy as np

from compute.borrowing import Leverage
from compute.normal import NormalEstimate
from compute.seeds import site_seed
from coordinator.design.agreement import AMPLE_PER_COEFFICIENT
from coordinator.design.rounds import agree_design
from coordinator.details import StudyTest
from coordinator.hazards.rounds import with_hazards
from coordinator.inference.borrowing import borrowed_terms
from coordinator.plan import Findings, Plan, Sites, Steps, normal_row, together
from coordinator.plans.htlgmm.details import METRIC_NAMES, HtlgmmDetails, PValues, Tuning, Validation
from coordinator.plans.htlgmm.externals import live_fit, published_fit, with_intercept
from coordinator.plans.htlgmm.nested import nested_details
from protocol.methods.externals import PublishedStudy
from protocol.methods.fit import OUTCOMES
from protocol.methods.htlgmm import (
    AdjustedStudy,
    CrossValidation,
    FitHtlgmm,
    FittedCoefficients,
    HtlgmmFit,
    HtlgmmSpec,
    ReducedFit,
)
from protocol.result import Estimate
from protocol.wording import listing, quoted

_TEST_LEVEL = 0.05
_BEYOND_CHANCE = 1.83
"""The one-sided 5% point of t over ten folds."""


def plan_htlgmm(spec: HtlgmmSpec, sites: Sites) -> Plan:
    sites.depend_on(spec.main, "main")
    agreed = yield from agree_design(
        spec.formula,
        OUTCOMES[spec.family],
        spec.levels,
        sites.among([spec.main]),
        1,
        penalised=spec.penalty != "none",
    )
    main = with_intercept(agreed)
    own = [column for column in main.columns_named(spec.design) if column != 0]
    studies = {
        s.name: published_fit(s, main, own, sites) for s in spec.externals if isinstance(s, PublishedStudy)
    }
    live = {
        s.site: live_fit(spec, s, main, own, sites.among([s.site]))
        for s in spec.externals
        if isinstance(s, AdjustedStudy)
    }
    studies |= {name: fit for name, fit in (yield from together(live)).items() if fit}
    studies = dict(sorted(studies.items()))
    task = FitHtlgmm(
        design=main.design,
        family=spec.family,
        own_columns=tuple(own),
        externals=tuple(studies.values()),
        penalty=spec.penalty,
        kernel=spec.kernel,
        seed=site_seed(spec.settled_seed, spec.main),
        nested=spec.nested_validation,
    )
    fit, studies = yield from _fit_at_main(spec.main, task, studies, sites)
    names = main.design.names
    _warn(spec, fit, names, list(studies), sites)
    if spec.family == "cox" and spec.penalty == "none":
        _warn_of_few_events(agreed.events(spec.main), len(agreed.slopes) - len(fit.lost), sites)
    inference = zip(names, fit.combined.p_values, fit.combined.adjusted, strict=True)
    estimates, alone = (_rows(names, found, fit, spec.alpha) for found in (fit.combined, fit.main_only))
    borrowing = borrowed_terms(estimates, alone, _leverage(fit))
    first = len(names) - len(agreed.design.names)
    findings = Findings(
        estimates[first:],
        {"main_only": alone[first:]},
        HtlgmmDetails(
            design=agreed.describe(),
            externals={
                name: StudyTest(**test.model_dump()) if test else None
                for name, test in zip(studies, fit.tests, strict=True)
            },
            validation=Validation(**fit.validation.model_dump(exclude_none=True)) if fit.validation else None,
            tuning=Tuning(strength=fit.strength, kernel=fit.kernel, kernel_weight=fit.kernel_weight),
            p_values={
                name: PValues(raw=raw, adjusted=adjusted)
                for name, raw, adjusted in inference
                if raw is not None
            },
            borrowing=borrowing,
            predictor=agreed.design.model_dump(mode="json", exclude_defaults=True),
            **({"nested_validation": nested_details(spec, fit.nested, sites)} if task.nested else {}),
        ),
    )
    return (yield from with_hazards(findings, spec, agreed, sites, [spec.main]))


def _fit_at_main(
    main: str, task: FitHtlgmm, studies: dict[str, ReducedFit], sites: Sites
) -> Steps[tuple[HtlgmmFit, dict[str, ReducedFit]]]:
    """Also the studies that were used: an agent before release 0.3 cannot adjust for what a study lacks."""
    adjusted = [name for name, study in studies.items() if study.adjusted]
    replies = yield from sites.ask({main: task}, forgiving=["unsupported_task"] if adjusted else [])
    if main in replies:
        return replies[main], studies
    sites.warn(
        "upgrade_needed",
        f"The result leaves out {quoted(adjusted)}. The main site must adjust for the levels that such a "
        f"study lacks, and for that {main!r} must upgrade its agent.",
    )
    for name in set(adjusted).intersection(sites.active):
        sites.exclude(
            name, "terms_lost", "it lacks a level, and the main site's agent cannot adjust for that"
        )
    studies = {name: study for name, study in studies.items() if not study.adjusted}
    task = task.model_copy(update={"externals": tuple(studies.values())})
    return (yield from sites.ask({main: task}))[main], studies


def _leverage(fit: HtlgmmFit) -> Leverage | None:
    if fit.movements is None:
        return None
    errors = np.array([se or 0.0 for se in fit.combined.errors])
    return Leverage(np.array(fit.movements.per_unit), errors * fit.movements.per_error)


def _rows(names: Sequence[str], found: FittedCoefficients, fit: HtlgmmFit, alpha: float) -> list[Estimate]:
    return [
        normal_row(name, NormalEstimate(estimate, se), alpha)
        if se
        else Estimate(term=name, estimate=None if j in fit.lost else estimate)
        for j, (name, estimate, se) in enumerate(zip(names, found.estimates, found.errors, strict=True))
    ]


def _warn(
    spec: HtlgmmSpec, fit: HtlgmmFit, names: Sequence[str], studies: Sequence[str], sites: Sites
) -> None:
    tests = {name: test for name, test in zip(studies, fit.tests, strict=True) if test}
    if failed := [
        f"{name!r} (p = {t.p_value:.1g})" for name, t in tests.items() if t.p_value < _TEST_LEVEL / len(tests)
    ]:
        sites.warn(
            "not_transportable",
            f"Fitted at the main site, the smaller model of {listing(failed)} has different coefficients "
            "from that study's. Borrowing from such a study biases the estimates. Check its units and "
            "coding, or take it out of `externals`.",
        )
    if untested := [name for name in studies if name not in tests]:
        sites.warn(
            "transportability_untested",
            f"The main site cannot fit the smaller model of {quoted(untested)}, so there is no test of "
            "whether that study agrees with it.",
        )
    if not studies:
        sites.warn(
            "no_usable_source", "No external study could be used, so the estimates are the main site's own."
        )
    elif fit.validation:
        _warn_of_worse_fit(fit.validation, sites)
    if studies and fit.movements is None and any(fit.combined.errors) and any(fit.tests):
        sites.warn(
            "upgrade_needed",
            "The result cannot say how much bias in the studies would undo each conclusion until "
            f"{spec.main!r} upgrades its agent.",
        )
    if spec.penalty in ("lasso", "adaptive_lasso"):
        sites.warn(
            "post_selection",
            "These intervals and p-values ignore that the lasso chose the terms from the same rows. The "
            "intervals miss the true value more often than their level says, most of all for weak effects.",
        )
    if fit.lost:
        lost = quoted(names[j] for j in sorted(fit.lost))
        sites.warn(
            "term_not_estimable",
            f"At the main site, {lost} are constant or repeat other columns, and are not used.",
        )


def _warn_of_few_events(events: int, coefficients: int, sites: Sites) -> None:
    if events < AMPLE_PER_COEFFICIENT * coefficients:
        sites.warn(
            "small_sample",
            f"The main site has fewer than {AMPLE_PER_COEFFICIENT} events per coefficient, so the estimates "
            "may be biased and the intervals too narrow.",
        )


def _warn_of_worse_fit(checked: CrossValidation, sites: Sites) -> None:
    """Sound borrowing often scores a little lower by chance. An older agent cannot say if it is more."""
    if checked.combined >= checked.main_only:
        return
    scores = (
        f"Cross-validated {METRIC_NAMES[checked.metric]} is {checked.combined:.3f} with the "
        f"external studies, and {checked.main_only:.3f} without them."
    )
    if checked.shortfall is None:
        sites.warn("borrowing_did_not_help", scores)
    elif checked.shortfall > _BEYOND_CHANCE:
        sites.warn(
            "borrowing_did_not_help",
            f"{scores} That is a larger loss than chance would explain, so prefer the comparison "
            "`main_only`, which borrows nothing.",
        )
