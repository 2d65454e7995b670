"""One way to run jobs, wherever they go."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from tqdm import tqdm

from gadgets.cohort.cluster import on_cluster
from gadgets.cohort.jobs import Job
from gadgets.cohort.processes import on_processes
from recon.errors import InputError


@contextmanager
def running(
    jobs: Sequence[Job], unit: str, workers: int | None = None, scheduler: str | None = None
) -> Iterator[Iterator[tuple[int, Any]]]:
    """Give (index, value or `Failure`) for each job as it ends, and show progress. Leaving the block stops the jobs."""
    if workers and scheduler:
        raise InputError("--workers counts local processes, and a Dask cluster has its own. Give only one of the two.")
    outcomes = on_cluster(jobs, scheduler) if scheduler else on_processes(jobs, workers)
    with closing(outcomes), tqdm(total=len(jobs), unit=unit, disable=None, leave=False) as bar:

        def counted() -> Iterator[tuple[int, Any]]:
            for outcome in outcomes:
                bar.update()
                yield outcome

        yield counted()
