"""`mrsi-recon validate`."""

from pathlib import Path
from typing import Any

import click

from gadgets.commands.batch import scheduler_option, workers_option
from gadgets.commands.options import config_option, output_option, set_option
from gadgets.commands.simulate import protocol_options
from recon.simulation import Protocol


@click.command(context_settings={"show_default": True})
@output_option
@click.option("--snr", "levels", type=float, multiple=True, default=[8], help="An SNR level. Repeatable.")
@click.option("--method", "methods", multiple=True, metavar="NAME", help="A denoiser to set beside none. Repeatable.")
@click.option("--repeats", type=click.IntRange(2, 10_000), default=10, help="Noise draws at each level.")
@config_option
@set_option
@workers_option
@scheduler_option
@protocol_options(without=("snr",))
def validate(
    output: Path,
    levels: tuple[float, ...],
    methods: tuple[str, ...],
    repeats: int,
    config: Path | None,
    assignments: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    **values: Any,
) -> None:
    """Measure accuracy for a protocol, by Monte Carlo.

    Error bars take 20 bootstrap repeats unless the setting bootstrap says otherwise; 0 is much faster.
    """
    from gadgets.cohort.study import run_study
    from recon.settings import from_assignments, from_file
    from recon.validation import plan, summary_text

    study = plan(Protocol(**values), levels, methods, repeats, from_file(config) | from_assignments(assignments))
    findings = run_study(study, output, workers, scheduler)
    click.echo(f"{summary_text(findings)}\n\nTables and plots: {output}")
    if findings.failures:
        raise click.ClickException(f"{len(findings.failures)} runs failed, and are left out of the figures.")
