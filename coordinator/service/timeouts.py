"""How long a coordinator waits, in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timeouts:
    site: float = 60.0
    """Without a word from a site, before it counts as offline and its work lapses."""
    round: float = 3600.0
    """For a site that is online to compute one round."""
    approval: float = 72 * 3600.0
    """For a site's operator to approve a reply."""

    @property
    def poll(self) -> float:
        """The longest hold of a poll that lets a site miss one and still count as online."""
        return self.site / 3

    @property
    def lease(self) -> float:
        """Without a word from a coordinator, before another takes over its analyses."""
        return min(10.0, self.site / 2)
