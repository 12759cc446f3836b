"""The release number, recorded in every result."""

VERSION = "0.7.0"
FIRST_GUARDED = (0, 3)
"""An older agent checks one column and one analysis at a time, which does not protect its patients."""


def is_before(version: str, release: tuple[int, int]) -> bool:
    """Whether a version that some message names is older than the release. One that is unreadable is."""
    major, minor, *_ = [*version.split("."), ""]
    return not (major.isdecimal() and minor.isdecimal()) or (int(major), int(minor)) < release
