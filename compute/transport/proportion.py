"""An interval for a weighted proportion that is too near 0 or 1 for the normal one."""

from scipy.special import betaincinv

from compute.normal import Interval


def exact_interval(proportion: float, rows: float, alpha: float) -> Interval:
    """Clopper and Pearson's, at an effective number of `rows` that need not be whole."""
    events, others = rows * proportion, rows * (1 - proportion)
    return Interval(
        float(betaincinv(events, others + 1, alpha / 2)) if events > 0 else 0.0,
        float(betaincinv(events + 1, others, 1 - alpha / 2)) if others > 0 else 1.0,
    )
