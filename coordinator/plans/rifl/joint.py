"""The joint confidence region for several terms (section 3.2), as a result's details."""

from collections.abc import Sequence

import numpy as np

from compute.arrays import Floats
from compute.rifl import inference
from compute.rifl.graphs.voting import majority_size
from compute.rifl.guaranteed import Region, guaranteed_region
from coordinator.plan import Sites
from coordinator.plans.rifl.details import Ellipsoid, JointRegion
from coordinator.plans.rifl.doubts import warn_no_majority, warn_of_screens
from coordinator.plans.rifl.panel import Panel
from coordinator.plans.rifl.verdict import LEAST_SITES, quorum_of, settings_of
from protocol.methods.rifl import RiflSpec
from protocol.wording import quoted

_NAME = "the joint region"


def describe_joint(
    columns: Sequence[int], terms: Sequence[str], panel: Panel, spec: RiflSpec, sites: Sites
) -> JointRegion | None:
    voters = panel.voters(columns)
    if voters.sum() < LEAST_SITES:
        sites.warn(
            "term_not_estimable",
            f"There is no joint region: fewer than {LEAST_SITES} sites can estimate all of {quoted(terms)}.",
        )
        return None
    names, units = np.array(panel.named(voters)), panel.units[columns]
    settings = settings_of(spec, sites.release)
    resampled = _resampled(columns, panel, settings) if spec.can_resample(names.size) else None
    if resampled and spec.interval == "resampling":
        region = Region(resampled.ellipsoids, "model")
        if resampled.vote.is_doubtful:
            warn_no_majority({_NAME: resampled.vote.rho}, sites)
    else:
        likeness = None if set(panel.slopes) <= set(columns) else panel.likeness(columns)
        quorum = quorum_of(spec, panel.rows[voters])
        region = guaranteed_region(*panel.block(columns), likeness, quorum, spec.alpha)
        warn_of_screens({_NAME: region.screen}, [_NAME] if likeness else [], spec, sites)
    shares = resampled.vote.generalizability.tolist() if resampled else None
    return JointRegion(
        terms=list(terms),
        rho=resampled.vote.rho if resampled else None,
        voters=names.size,
        majority_size=majority_size(names.size, spec.majority),
        generalizability=dict(zip(names.tolist(), shares, strict=True)) if shares else None,
        contains_zero=_contains_zero(region, len(terms)),
        bounds=dict(zip(terms, (_bounds(region) / units[:, None]).tolist(), strict=True)),
        ellipsoids=[
            Ellipsoid(
                sites=names[piece.members].tolist(),
                center=(piece.centre / units).tolist(),
                covariance=(piece.covariance / np.outer(units, units)).tolist(),
                radius_squared=piece.radius_squared,
            )
            for piece in region.ellipsoids
        ],
        is_box=region.box is not None,
    )


def _resampled(columns: Sequence[int], panel: Panel, settings: inference.Settings) -> inference.JointRegion:
    voters = panel.voters(columns)
    overall = None if set(panel.slopes) <= set(columns) else panel.global_dissimilarity(voters)
    return inference.joint_region(*panel.block(columns), panel.rows[voters], overall, settings)


def _bounds(region: Region) -> Floats:
    if region.box is not None:
        return region.box
    centres = np.array([piece.centre for piece in region.ellipsoids])
    margins = np.sqrt([piece.radius_squared * np.diag(piece.covariance) for piece in region.ellipsoids])
    return np.column_stack([(centres - margins).min(axis=0), (centres + margins).max(axis=0)])


def _contains_zero(region: Region, size: int) -> bool:
    if region.box is not None:
        return bool(((region.box[:, 0] <= 0) & (region.box[:, 1] >= 0)).all())
    return any(np.zeros(size) in piece for piece in region.ellipsoids)
