"""The pipes of a process that computes for a coordinator or an agent."""

import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import Any


class Parent:
    """Its orders come as pickles on standard input, and the answers go as pickles on standard output."""

    def __init__(self) -> None:
        # A terminal or a service manager signals the parent too, and the parent decides when this ends.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, signal.SIG_IGN)
        # Whatever a library prints must not get among the answers.
        self._answers = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self._orders: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._receive, daemon=True).start()

    def next_order(self) -> Any:
        return self._orders.get()

    def answer(self, outcome: object) -> None:
        pickle.dump(outcome, self._answers)
        self._answers.flush()

    def _receive(self) -> None:
        """Input ends when the parent dies, however it dies. This process then follows, even in mid-task."""
        try:
            while True:
                self._orders.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)
