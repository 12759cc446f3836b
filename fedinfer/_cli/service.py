"""What the long-running commands share."""

import logging
import signal


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("fedinfer").setLevel(logging.INFO)


def treat_termination_as_interrupt() -> None:
    """So that a service manager's stop runs the same clean-up as Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
