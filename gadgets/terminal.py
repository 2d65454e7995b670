"""Progress on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from recon.progress import watch

_QUIET_SECONDS = 15.0  # between lines in a log


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the progress of the work in the block: as a bar on a terminal, else as a line now and then."""
    if not sys.stderr.isatty():
        last = monotonic()

        def log(label: str, done: int, total: int) -> None:
            nonlocal last
            if monotonic() - last > _QUIET_SECONDS:
                last = monotonic()
                print(f"{label}: {done} of {total}" if total else label, file=sys.stderr)

        with watch(log):
            yield
        return

    from tqdm import tqdm

    with tqdm(leave=False) as bar:

        def show(label: str, done: int, total: int) -> None:
            bar.bar_format = "[{elapsed}] {desc}" + (" {bar:30} {n}/{total}" if total else "")
            bar.n, bar.total = done, total or None
            bar.set_description_str(label)

        with watch(show):
            yield
