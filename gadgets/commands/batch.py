"""`mrsi-recon batch`, and the options that say where jobs run."""

from collections import Counter
from pathlib import Path

import click

from gadgets.commands.options import PATH, config_option, output_option, set_option

workers_option = click.option(
    "--workers", type=click.IntRange(1, 1024), metavar="N", help="Local processes; one a core unless given."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")


@click.command()
@click.argument("inputs", nargs=-1, required=True, type=PATH)
@output_option
@click.option("--method", metavar="NAME", help="The denoiser.")
@config_option
@set_option
@workers_option
@scheduler_option
def batch(
    inputs: tuple[Path, ...],
    output: Path,
    method: str | None,
    config: Path | None,
    assignments: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Reconstruct many scans, skipping those already done.

    INPUTS are scans, folders of scans, or CSV lists with the columns scan, water and mask.
    """
    from gadgets.cohort.batch import SUMMARY, run_batch
    from gadgets.cohort.inputs import gather
    from recon.settings import combine, from_assignments, from_file

    defaults, chosen = from_file(config), from_assignments([*assignments, *([f"method={method}"] if method else [])])
    combine(defaults, chosen)  # a clash of settings is one error, not one for each scan
    counts = Counter(row["status"] for row in run_batch(gather(inputs), output, defaults, chosen, workers, scheduler))
    click.echo(f"{', '.join(f'{count} {status}' for status, count in counts.items())}. Summary: {output / SUMMARY}")
    if counts["failed"]:
        raise SystemExit(1)
