"""Independent jobs, of which one may fail without stopping the rest."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from recon.errors import InputError

Job = Callable[[], Any]  # must survive pickling


@dataclass(frozen=True)
class Failure:
    """What a job gives when it raises, or when its process dies."""

    message: str


CRASHED = Failure("Its worker died more than once, perhaps for lack of memory. Try fewer workers.")


def attempt(job: Job) -> Any:
    """The job's value, or a `Failure`."""
    try:
        return job()
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def say(line: str) -> None:
    """Print a line above the progress bar."""
    tqdm.write(line, file=sys.stderr)
