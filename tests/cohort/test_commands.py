"""`batch` and `validate` as users run them, on tiny scans."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import nibabel
import numpy as np
import pytest

from gadgets.cohort.batch import process
from gadgets.cohort.inputs import Entry
from recon.simulation import Protocol, simulate
from tests.conftest import ROOT

TINY = {"shape": (12, 12), "n_points": 256, "field_strength": 7, "snr": 15}
STUDY = "--shape 14 --n-points 256 --field-strength 7 --lesion-size 2 --snr 15 --repeats 2 --set bootstrap=4"


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    paths = [folder / f"rat{seed}" / "scan.h5" for seed in range(4)]
    for seed, path in enumerate(paths):
        simulate(Protocol(**TINY, seed=seed), path)
    return paths


def summary(folder):
    with (folder / "summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def spectra(folder):
    return np.asarray(nibabel.load(folder / "spectra.nii.gz").dataobj)


@contextmanager
def after_first_job(*arguments):
    """A command, in a process group of its own, once it has reported one job."""
    command = [sys.executable, "-m", "gadgets", *map(str, arguments)]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True) as running:
        try:
            assert any(line.startswith("[1/") for line in running.stderr)
            yield running
        finally:
            running.kill()


def test_a_bad_scan_fails_alone(tmp_path, scans, cli):
    (tmp_path / "=cmd().h5").write_text("not a scan")
    done = cli("batch", tmp_path / "=cmd().h5", scans[0], "-o", tmp_path / "out", "--method", "none", "--workers", 1)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    bad, good = summary(tmp_path / "out")
    assert (bad["folder"], bad["status"], good["status"], good["method"]) == ("'=cmd()", "failed", "done", "none")
    assert "=cmd().h5" in bad["error"]
    assert float(good["median_tNAA"]) == pytest.approx(9.8, rel=0.15)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["scan", "summary.csv"]


def test_a_scan_is_redone_only_if_something_that_decides_it_changed(tmp_path, scans):
    def status(**chosen):
        return process(Entry(tmp_path / "scan.h5"), tmp_path / "out", {"method": "none"}, chosen)["status"]

    shutil.copy(scans[0], tmp_path / "scan.h5")
    assert status() == "done"
    (tmp_path / "scan.h5").touch()
    assert status() == "up to date"
    shutil.copy(scans[1], tmp_path / "scan.h5")
    assert status() == "done"
    (tmp_path / "out" / "spectra.nii.gz").unlink()
    assert status() == "done"
    assert status(method="mppca") == "done"


def test_a_batch_resumes_after_ctrl_c_and_a_failing_cluster_gives_the_same(tmp_path, scans, cli, cluster):
    local, remote = tmp_path / "local", tmp_path / "remote"
    with after_first_job("batch", *scans, "-o", local, "--workers", 1) as running:
        os.killpg(running.pid, signal.SIGINT)
        assert "Traceback" not in running.stderr.read()
        assert running.wait() != 0
    assert summary(local)[-1]["status"] == "not run"

    assert cli("batch", *reversed(scans), "-o", local, "--workers", 1).returncode == 0
    rows = {row["folder"]: row["status"] for row in summary(local)}
    assert (rows["rat0-scan"], rows["rat3-scan"]) == ("up to date", "done")
    assert {path.name for path in local.iterdir()} == {*rows, "summary.csv"}

    address, workers = cluster
    with after_first_job("batch", *scans, "-o", remote, "--scheduler", address) as running:
        workers[0].kill()
        assert running.wait(timeout=200) == 0
    for name in rows:
        expected = spectra(local / name)
        np.testing.assert_allclose(spectra(remote / name), expected, atol=1e-4 * np.abs(expected).max())
    assert not np.allclose(spectra(local / "rat0-scan"), spectra(local / "rat1-scan"))


def test_a_study_shows_the_gain_and_a_failing_cluster_gives_the_same(tmp_path, cli, cluster):
    done = cli("validate", "-o", tmp_path / "local", *STUDY.split(), "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert "lrtgv" in done.stdout
    address, workers = cluster
    with after_first_job("validate", "-o", tmp_path / "remote", *STUDY.split(), "--scheduler", address) as running:
        workers[0].kill()
        assert running.wait(timeout=200) == 0

    local, remote = (json.loads((tmp_path / name / "validation.json").read_text()) for name in ("local", "remote"))
    for here, there in zip(local["summary"], remote["summary"], strict=True):
        assert there == pytest.approx(here, abs=1e-3)
    plain, denoised = local["summary"]
    assert denoised["error"] < plain["error"]
    assert denoised["sd_cut"] > 0.2
    assert plain["lesion_kept"] == pytest.approx(1, abs=0.2)
    assert 0.7 < plain["coverage"] < 1
