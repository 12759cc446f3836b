"""Show on standard error which round is open and which sites it waits for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fedinfer._text import printable
from protocol.service.api import Progress
from protocol.wording import listing

OnProgress = Callable[[Progress], None]

QUEUED = Progress(round=0, title="Queued behind the same analyst's other analyses", waiting=[], answered=[])
"""For the display only. A caller's own function is told of real rounds."""


def describe(progress: Progress) -> str:
    if progress is QUEUED:
        return progress.title
    total = len({*progress.waiting, *progress.answered, *progress.lost})
    state = f"waiting for {listing(progress.waiting, most=5)}" if progress.waiting else "combining"
    if progress.approving:
        state += f"; {listing(progress.approving, most=5)} must first approve"
    if progress.lost:
        state += f"; no summary from {listing(progress.lost, most=5)}"
    return printable(
        f"Round {progress.round}, {progress.title}: {len(progress.answered)} of {total}, {state}"
    )


@contextmanager
def reporter(progress: bool | OnProgress) -> Iterator[OnProgress]:
    """The caller's own function, a display for True, or nothing for False."""
    if not isinstance(progress, bool):
        yield progress
    elif not progress:
        yield lambda _: None
    else:
        with _display() as show:
            yield show


@contextmanager
def _display() -> Iterator[OnProgress]:
    if sys.stderr.isatty() or "ipykernel" in sys.modules:
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda progress: status.update(Text(describe(progress)))
        return
    # A log gets a line when a round opens, and when it waits for a last site, who may be the one to chase.
    shown = set()

    def log(progress: Progress) -> None:
        moment = (progress.round, len(progress.waiting) == 1, *progress.approving)
        if moment not in shown:
            shown.add(moment)
            print(describe(progress), file=sys.stderr, flush=True)

    yield log
