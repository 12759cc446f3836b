"""The process that holds rows and computes, so that it can crash or be stopped without the agent.

It reads pickles from the agent on standard input: the configuration, then one `Job` at a time, or `Inspect`
to have the datasets inspected. Its standard error is the site's private log of faults.
"""

import gc
import logging
import os
from contextlib import suppress
from pathlib import Path

from protocol.child_process import Parent

log = logging.getLogger("fedinfer.site")


def main() -> None:
    agent = Parent()
    with suppress(OSError):
        # When memory runs out, Linux then ends this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    gc.disable()
    logging.basicConfig(format="%(asctime)s %(message)s")
    _serve(agent)


def _serve(agent: Parent) -> None:
    config = agent.next_order()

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
        agent.answer(outcome)
        if isinstance(job := agent.next_order(), Inspect):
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
