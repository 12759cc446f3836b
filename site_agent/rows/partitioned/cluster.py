"""Where a folder's row groups are visited: on Dask, or one after another."""

import logging
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeVar

from protocol.errors import DataError
from site_agent.guards.faults import SiteFault
from site_agent.rows.reading.formats.extras import optional
from site_agent.settings.sources import DaskOptions

A = TypeVar("A")
T = TypeVar("T")

_CONNECT_SECONDS = 30


def run_all(function: Callable[[A], T], items: Sequence[A], options: DaskOptions | None) -> list[T]:
    """In the items' order. A call holds no state, so Dask can repeat those of a worker that it loses."""
    if options is None:
        return list(map(function, items))
    client = _client(options)
    futures = client.map(partial(_returning_faults, function), items, pure=False, key="fedinfer")
    try:
        outcomes = client.gather(futures)
    except _dask().KilledWorker as error:
        raise SiteFault("crashed", detail=str(error)) from None
    finally:
        client.cancel(futures)
    for outcome in outcomes:
        if isinstance(outcome, SiteFault):
            raise outcome
    return list(outcomes)


def _returning_faults(function: Callable[[A], T], item: A) -> T | SiteFault:
    """Dask would write a raised fault, which may quote data, to the cluster's log."""
    try:
        return function(item)
    except SiteFault as fault:
        return fault


def _client(options: DaskOptions) -> Any:
    if _connect(options).status != "running":
        _connect.cache_clear()
    return _connect(options)


@cache
def _connect(options: DaskOptions) -> Any:
    try:
        address = options.scheduler or _local_cluster(options)
        return _dask().Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, ValueError) as error:
        raise SiteFault("unreadable_data", detail=f"Dask cannot be used: {error}") from None


def _local_cluster(options: DaskOptions) -> Any:
    """Dask runs whatever it is sent, so throwaway certificates keep this machine's other users out."""
    cluster = _dask().LocalCluster
    import dask.config

    # Its status pages have no such guard.
    dask.config.set({f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")})
    return cluster(
        n_workers=options.workers,
        threads_per_worker=1,
        memory_limit=options.memory_mb * 10**6,
        host="127.0.0.1",
        security=True,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.WARNING,
    )


def _dask() -> Any:
    try:
        return optional("distributed", "dask", "A folder of Parquet files")
    except DataError as error:
        raise SiteFault("unreadable_data", detail=str(error)) from None
