"""The process that holds rows and computes, so that it can crash or be stopped without the agent.

It reads pickles from the agent on standard input: the configuration, then one `Job` at a time, or `Inspect`
to have the datasets inspected. Its standard error is the site's private log of faults.
"""

import gc
import logging
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO

log = logging.getLogger("fedinfer.site")


def main() -> None:
    # A terminal or a service manager signals the agent too, and the agent decides when this ends.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    with suppress(OSError):
        # When memory runs out, Linux then ends this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    gc.disable()
    logging.basicConfig(format="%(asctime)s %(message)s")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_receive, args=(inbox,), daemon=True).start()
    _serve(inbox, answers)


def _receive(inbox: "SimpleQueue[Any]") -> None:
    """Input ends when the agent dies, however it dies. This process then follows, even in mid-task."""
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _serve(inbox: "SimpleQueue[Any]", answers: BinaryIO) -> None:
    config = inbox.get()

    from site_agent.guards.permission.versions import Versions
    from site_agent.rows.answering import Site
    from site_agent.rows.datasets import open_datasets
    from site_agent.state.ledger import Ledger
    from site_agent.worker_messages import Inspect

    ledger = Ledger(config.state_dir)
    datasets = open_datasets(config, ledger)
    site = Site(datasets, Versions(ledger), ledger)
    # What was imported lives for ever, so it is never worth collecting.
    gc.freeze()
    gc.enable()
    outcome: object = "ready"
    while True:
        pickle.dump(outcome, answers)
        answers.flush()
        if isinstance(job := inbox.get(), Inspect):
            outcome = {name: dataset.inspect(name == job.digest_of) for name, dataset in datasets.items()}
        else:
            outcome = answer = site.answer(job)
            if answer.detail:
                log.warning("Analysis %r, %s: %s", job.analysis, answer.code, answer.detail)


if __name__ == "__main__":
    try:
        main()
    except Exception:
        log.exception("The worker failed")
        os._exit(1)
