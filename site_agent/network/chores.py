"""What a running agent does by the clock: say how it is, and keep its state folder in bounds."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from protocol.errors import ConfigError
from site_agent.network.vitals import Vitals
from site_agent.secure.sessions import Sessions
from site_agent.settings.agent_file import AgentConfig
from site_agent.state.ledger import Ledger
from site_agent.state.status import Status, write_status
from site_agent.state.upkeep import forget_finished, remove_unfinished, trim_faults

log = logging.getLogger("fedinfer.agent")

_SWEEP_SECONDS = 3600.0


@contextmanager
def chores(config: AgentConfig, ledger: Ledger, vitals: Vitals) -> Iterator[None]:
    running = True

    def status() -> Status:
        return vitals.status(running)

    def beat() -> None:
        write_status(config.state_dir, status())
        if config.metrics_file:
            metrics.write(config.metrics_file)
        trim_faults(config.state_dir)

    def sweep() -> None:
        remove_unfinished(config.state_dir)
        forget_finished(ledger)
        Sessions(ledger).forget_old()

    with ExitStack() as stack:
        if config.metrics_file or config.metrics_port:
            from site_agent.network.metrics import Metrics

            metrics = Metrics(status)
        if config.metrics_port:
            stack.enter_context(metrics.served(config.metrics_host, config.metrics_port))
        stack.enter_context(_repeated(sweep, _SWEEP_SECONDS, threading.Event()))
        stack.enter_context(_repeated(beat, Status.BEAT_SECONDS, vitals.news))
        try:
            yield
        finally:
            running = False


@contextmanager
def _repeated(chore: Callable[[], None], seconds: float, sooner: threading.Event) -> Iterator[None]:
    """First at once, where a wrong setting stops the agent, and last on leaving. Later faults are logged."""
    leaving = threading.Event()

    def repeat() -> None:
        is_last, last_cause = False, None
        while not is_last:
            sooner.wait(seconds)
            sooner.clear()
            is_last, cause = leaving.is_set(), None
            try:
                chore()
            except ConfigError as error:
                if (cause := str(error)) != last_cause:
                    log.warning("Cannot keep up the agent's files", extra={"cause": cause})
            last_cause = cause

    chore()
    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        leaving.set()
        sooner.set()
        thread.join()
