"""Jobs on a Dask cluster."""

from collections.abc import Generator, Sequence
from typing import Any

from gadgets.cohort.jobs import CRASHED, Failure, Job, attempt, say
from recon.errors import InputError

_CONNECT_SECONDS = 10


def on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[int, Any], None, None]:
    """Yield (index, outcome) as jobs end. The scheduler hands a dead worker's jobs to the others."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'mrsi-recon[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None
    with client:
        if not client.nthreads():
            say("The cluster has no workers yet. Waiting for some.")
        pending = {client.submit(attempt, job, pure=False): index for index, job in enumerate(jobs)}
        for future in as_completed(pending, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = CRASHED
            except Exception as error:
                outcome = Failure(f"The cluster could not run it: {type(error).__name__}: {error}")
            future.release()  # or a finished job would run again if its worker died
            yield pending.pop(future), outcome
