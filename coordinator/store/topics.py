"""What a change to the store can be about. Short and of one length, so that 200 fit in one notification."""

import zlib


def site(name: str) -> str:
    """The site has new work, or some was withdrawn."""
    return _topic("site", name)


def analysis(id: str) -> str:
    """The analysis's status has changed."""
    return _topic("analysis", id)


def ended(analysis: str) -> str:
    return _topic("ended", analysis)


def round_over(analysis: str) -> str:
    """The analysis's open round may need no more replies."""
    return _topic("round", analysis)


def _topic(kind: str, name: str) -> str:
    """Two names that collide only make someone look for nothing."""
    return f"{zlib.crc32(f'{kind} {name}'.encode(errors='replace')):08x}"
