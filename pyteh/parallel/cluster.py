"""Work on a Dask cluster. Dask is imported only when one is used."""

import math
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits

from pyteh.errors import InputError

_SECONDS_TO_CONNECT = 15
_SECONDS_FOR_A_WORKER = 120
_MOST_TASKS = 2000
# Work that is not safe in threads takes turns within a worker.
_one_at_a_time = threading.Lock()


def _version() -> str:
    return metadata.version("pyteh")


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it: pip install "pyteh[dask]"') from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}. Check the address, which looks "
            "like tcp://HOST:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some: dask worker {address}"
            ) from None
        for worker, version in client.run(metadata.version, "pyteh", on_error="return").items():
            if version != _version():
                found = f"pyteh {version}" if isinstance(version, str) else "no pyteh"
                raise InputError(f"Worker {worker} has {found}. Install pyteh {_version()} there.")
        yield client


def _run_task(name: str, items: Sequence[Any]) -> list[Any]:
    from distributed import get_worker

    plugin = get_worker().plugins[name]
    with nullcontext() if plugin.threads else _one_at_a_time:
        return [plugin.work(item) for item in items]


def map_on_cluster(
    client: Any, work: Callable[[Any], Any], items: Sequence[Any], threads: bool
) -> Generator[Any, None, None]:
    """The scheduler runs a lost worker's tasks again, and each gives the same result anywhere."""
    from distributed import WorkerPlugin

    class Work(WorkerPlugin):
        """As a plugin, the work and its data go once to each worker, even one that joins later."""

        def __init__(self) -> None:
            self.work, self.threads = work, threads

        def setup(self, worker: Any) -> None:
            self.limits = threadpool_limits(1)

        def teardown(self, worker: Any) -> None:
            self.limits.restore_original_limits()

    name, size = f"pyteh-{uuid.uuid4().hex}", max(1, math.ceil(len(items) / _MOST_TASKS))
    batches = [list(items[start : start + size]) for start in range(0, len(items), size)]
    client.register_plugin(Work(), name=name)
    futures = [
        client.submit(_run_task, name, batch, key=f"{name}-{place}", priority=-place)
        for place, batch in enumerate(batches)
    ]
    try:
        for future in futures:
            yield from future.result()
    finally:
        with suppress(OSError):
            client.cancel(futures)
            client.unregister_worker_plugin(name)
