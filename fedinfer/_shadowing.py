"""Explain a user's own file that Python would import in place of one of fedinfer's packages."""

from importlib.util import find_spec
from pathlib import Path

_LANDMARKS = {"protocol": "methods", "compute": "rifl", "coordinator": "plans", "site_agent": "guards"}
"""A folder in each package, which tells it from a user's package of the same name."""


def require_own_packages() -> None:
    """It imports none of them, and so runs none of the user's code."""
    for name, landmark in _LANDMARKS.items():
        try:
            found = find_spec(name)
        except ValueError:
            # A module that was put in place by hand has no spec, and no file to name.
            continue
        if found is None or found.origin is None:
            continue
        folders = [Path(folder) for folder in found.submodule_search_locations or ()]
        if not any((folder / landmark).is_dir() for folder in folders):
            path = folders[0] if folders else Path(found.origin)
            raise ImportError(
                f"{path} hides fedinfer's own package {name!r}, since Python finds it first. Rename it, for "
                f"example to my_{path.name}, or start Python with -P so that it ignores that folder.",
                name=name,
                path=str(path),
            )
