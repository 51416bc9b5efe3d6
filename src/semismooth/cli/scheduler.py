"""Where Dask's tasks run."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Iterator

from .._threads import resolve_threads
from .errors import Refusal, describe


@contextlib.contextmanager
def connected(where: str | None, threads: int | None) -> Iterator[None]:
    """Make `where` the default scheduler. A cluster that is started here listens on loopback."""
    if where is None:
        yield
        return
    import dask

    if where == "threads":
        with dask.config.set(scheduler="threads", num_workers=resolve_threads(threads)):
            yield
        return
    if where != "processes" and ":" not in where:
        raise Refusal(f"--scheduler is 'threads', 'processes' or an address, not {where!r}")
    distributed = importlib.import_module("distributed")
    with contextlib.ExitStack() as stack:
        target = where
        if where == "processes":
            cluster = distributed.LocalCluster(
                n_workers=resolve_threads(threads),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=100,
            )
            target = stack.enter_context(cluster)
        try:
            stack.enter_context(distributed.Client(target))
        except (OSError, ValueError) as error:
            raise Refusal(f"cannot reach the scheduler at {where}: {describe(error)}") from error
        yield
