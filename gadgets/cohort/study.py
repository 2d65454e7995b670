"""Running a Monte Carlo study."""

from functools import partial
from pathlib import Path

import click

from gadgets.cohort.jobs import Failure, say
from gadgets.cohort.runner import running
from recon.validation import Findings, Study, evaluate, run_trial, write_findings
from recon.writing import check_destination


def run_study(study: Study, output: Path, workers: int | None, scheduler: str | None) -> Findings:
    """Run all trials, and write and return what they show."""
    check_destination(output)
    trials = study.trials()
    outcomes, failures = {}, {}
    with running([partial(run_trial, study, trial) for trial in trials], "run", workers, scheduler) as results:
        for count, (index, outcome) in enumerate(results, 1):
            trial = trials[index]
            if isinstance(outcome, Failure):
                failures[trial] = outcome.message
            else:
                outcomes[trial] = outcome
            state = f"failed. {failures[trial]}" if trial in failures else "done."
            say(f"[{count}/{len(trials)}] SNR {trial.snr:g}, {trial.method}, repeat {trial.repeat + 1}: {state}")
    findings = evaluate(study, outcomes, failures)
    if not findings.summary:
        raise click.ClickException("Too many runs failed to measure anything; the causes are above.")
    write_findings(findings, output)
    return findings
