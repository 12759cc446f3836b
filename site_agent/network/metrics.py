"""An agent's status for Prometheus.

Monitoring is read widely, so there is no name of a dataset, column or analyst, no refusal, and no size,
duration or memory of a task: each of those depends on the rows.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from prometheus_client import CollectorRegistry, generate_latest, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from protocol.errors import ConfigError
from site_agent.state.files import replacing
from site_agent.state.status import STATES, Status

_PREFIX = "fedinfer_agent_"


class Metrics(Collector):
    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        state, _ = status.verdict(time.time())
        yield _by("version", "info", "The agent's release.", {status.version: 1})
        yield _by("state", "state", "1 for its present state.", {own: int(own == state) for own in STATES})
        yield _by("stage", "tasks", "Tasks that it has now.", status.tasks)
        for name, meaning, moment in (
            ("start", "When it started.", status.started_at),
            ("heartbeat", "When this was written.", status.written_at),
            ("contact", "When the coordinator last answered.", status.contact_at or 0),
        ):
            yield GaugeMetricFamily(f"{_PREFIX}{name}_timestamp_seconds", meaning, moment)
        for name, meaning, count in (
            ("replies", "Replies made, whether summaries or refusals.", status.replies),
            ("undeliverable_replies", "Replies that were blocked on their way.", status.undeliverable),
            ("failed_polls", "Polls that got no usable answer.", status.failed_polls),
        ):
            yield CounterMetricFamily(_PREFIX + name, meaning, count)

    def write(self, path: Path) -> None:
        """node_exporter runs as another user."""
        if not path.parent.is_dir():
            raise ConfigError(f"The folder of `metrics_file`, {path.parent}, does not exist.")
        with replacing(path, durable=False, public=True) as file:
            file.write(generate_latest(self._registry))

    @contextmanager
    def served(self, host: str, port: int) -> Iterator[None]:
        try:
            server, _ = start_http_server(port, host, self._registry)
        except (OSError, UnicodeError) as error:
            raise ConfigError(
                f"Cannot serve metrics at {host}:{port}: {error}. Change `metrics_port` or `metrics_host`."
            ) from None
        try:
            yield
        finally:
            server.shutdown()
            server.server_close()


def _by(label: str, name: str, meaning: str, values: dict[str, int]) -> Metric:
    family = GaugeMetricFamily(_PREFIX + name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
