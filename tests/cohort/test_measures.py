"""The study's measures, on made-up outcomes whose answers are known."""

import csv
import json

import numpy as np
import pytest

from recon import InputError
from recon.simulation import Protocol, score
from recon.simulation.anatomy import Anatomy
from recon.simulation.scoring import SCORED
from recon.simulation.truth import truth_of
from recon.validation import evaluate, plan, summary_text, write_findings
from recon.validation.trials import Outcome, Trial

STUDY = plan(Protocol(n_points=64, lesion_size=3), [8], ["mppca"], 30, {})


@pytest.fixture(scope="module")
def outcomes():
    """`none` has 20 % noise and true error bars; `mppca` 5 % noise, half the contrast, +10 %, and half the bars."""
    truth = truth_of(Anatomy(STUDY.protocol))
    true = np.array([truth.concentrations[name][truth.mask] for name in SCORED])
    mean, perfect = true.mean(axis=1, keepdims=True), score(truth.spectra, truth)
    generator, made = np.random.default_rng(0), {}
    for trial in STUDY.trials():
        noise = generator.normal(size=true.shape) * mean
        maps = true + 0.2 * noise if trial.method == "none" else true / 2 + 0.6 * mean + 0.05 * noise
        made[trial] = Outcome(maps, 0.2 * mean if trial.method == "none" else None, perfect, 1.0, ())
    return made


def test_the_measures_recover_what_was_put_in(outcomes):
    plain, denoised = evaluate(STUDY, outcomes, {}).summary
    expected = {"error": 0.2, "absolute_bias": 0, "sd": 0.2, "sd_cut": 0, "coverage": 0.95}
    assert {name: plain[name] for name in expected} == pytest.approx(expected, abs=0.004)
    expected = {"absolute_bias": 0.1, "sd": 0.05, "sd_cut": 0.75, "regional_kept": 0.5, "lesion_kept": 0.5}
    assert {name: denoised[name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert denoised["coverage"] is None


def test_the_order_of_outcomes_does_not_matter(outcomes):
    assert (
        evaluate(STUDY, dict(reversed(outcomes.items())), {}).metabolites == evaluate(STUDY, outcomes, {}).metabolites
    )


def test_failed_runs_are_listed_and_the_rest_written(outcomes, tmp_path):
    rest = {trial: outcome for trial, outcome in outcomes.items() if trial.method != "none"}
    findings = evaluate(STUDY, rest, {Trial(8, "none", 0): "Out of memory."})
    write_findings(findings, tmp_path)
    assert "mppca" in summary_text(findings)
    assert json.loads((tmp_path / "validation.json").read_text())["failures"][0]["error"] == "Out of memory."
    rows = list(csv.DictReader((tmp_path / "validation-metabolites.csv").read_text().splitlines()))
    assert [(row["metabolite"], row["sd_cut"]) for row in rows] == [(name, "") for name in SCORED]
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 2


@pytest.mark.parametrize(
    ("level", "method", "cause"), [(np.inf, "st", "finite"), (0, "st", "snr"), (8, "pca", "method")]
)
def test_a_bad_plan_is_refused_before_it_runs(level, method, cause):
    with pytest.raises(InputError, match=cause):
        plan(Protocol(), [level], [method], 2, {})
