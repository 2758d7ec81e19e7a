"""Run independent pieces of work on all cores, with a progress bar."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from pyteh.errors import check_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# A process is sent the data with each batch. This many keep that cheap and the load even.
_BATCHES_A_PROCESS = 10


def _worker_count(jobs: int | None) -> int:
    if jobs is None or jobs == -1:
        return int(cpu_count())
    check_count("jobs", jobs)
    return jobs


def _run_batch(
    work: Callable[[Item], Outcome], items: Sequence[Item], limit: bool
) -> list[Outcome]:
    if not limit:
        return [work(item) for item in items]
    with threadpool_limits(1):
        return [work(item) for item in items]


def parallel_map(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    label: str,
    jobs: int | None,
    threads: bool,
    progress: bool | None,
) -> list[Outcome]:
    """`work` of each item, in order. `progress=None` shows the bar in a terminal only.

    BLAS and OpenMP get one thread a worker, however many workers there are: more would compete for
    the cores, and would let the rounding of a result depend on `jobs`.
    """
    workers = min(_worker_count(jobs), len(items))
    processes = workers > 1 and not threads
    size = math.ceil(len(items) / (workers * _BATCHES_A_PROCESS)) if processes else 1
    batches = (items[start : start + size] for start in range(0, len(items), size))
    bar = Progress(
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=False,
        disable=not (sys.stderr.isatty() if progress is None else progress),
    )
    pool = Parallel(workers, prefer="threads" if threads else "processes", return_as="generator")
    outcomes: list[Outcome] = []
    with bar, threadpool_limits(1):
        task = bar.add_task(label, total=len(items))
        for finished in pool(delayed(_run_batch)(work, batch, processes) for batch in batches):
            outcomes += finished
            bar.advance(task, len(finished))
    return outcomes
