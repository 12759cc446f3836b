"""The joint confidence region for several terms (section 3.2), as a result's details."""

from collections.abc import Sequence

import numpy as np

from compute.rifl.inference import Settings, joint_region
from coordinator.plan import Sites
from coordinator.plans.rifl.details import Ellipsoid, JointRegion
from coordinator.plans.rifl.doubts import warn_no_majority
from coordinator.plans.rifl.panel import Panel
from coordinator.plans.rifl.verdict import LEAST_SITES
from protocol.wording import quoted


def describe_joint(
    columns: Sequence[int], terms: Sequence[str], panel: Panel, settings: Settings, sites: Sites
) -> JointRegion | None:
    voters = panel.voters(columns)
    if voters.sum() < LEAST_SITES:
        sites.warn(
            "term_not_estimable",
            f"There is no joint region: fewer than {LEAST_SITES} sites can estimate all of {quoted(terms)}.",
        )
        return None
    region = joint_region(
        *panel.block(columns),
        panel.rows[voters],
        None if set(panel.slopes) <= set(columns) else panel.global_dissimilarity(voters),
        settings,
    )
    if region.vote.is_doubtful:
        warn_no_majority({"the joint region": region.vote.rho}, sites)
    names, units = np.array(panel.named(voters)), panel.units[columns]
    centres = np.array([piece.centre for piece in region.ellipsoids]) / units
    margins = (
        np.sqrt([piece.radius_squared * np.diag(piece.covariance) for piece in region.ellipsoids]) / units
    )
    bounds = np.column_stack([(centres - margins).min(axis=0), (centres + margins).max(axis=0)])
    return JointRegion(
        terms=list(terms),
        rho=region.vote.rho,
        voters=names.size,
        majority_size=region.vote.needed,
        generalizability=dict(zip(names.tolist(), region.vote.generalizability.tolist(), strict=True)),
        contains_zero=any(np.zeros(len(terms)) in piece for piece in region.ellipsoids),
        bounds=dict(zip(terms, bounds.tolist(), strict=True)),
        ellipsoids=[
            Ellipsoid(
                sites=names[piece.members].tolist(),
                center=centre.tolist(),
                covariance=(piece.covariance / np.outer(units, units)).tolist(),
                radius_squared=piece.radius_squared,
            )
            for piece, centre in zip(region.ellipsoids, centres, strict=True)
        ],
    )
