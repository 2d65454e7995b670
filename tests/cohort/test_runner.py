import os
import sys
from functools import partial

import pytest

from gadgets.cohort.jobs import CRASHED, Failure
from gadgets.cohort.runner import running
from recon import InputError
from tests.cohort.work import die, hold, wait_until


def test_errors_and_dead_workers_cost_only_their_own_job(tmp_path):
    jobs = [die, partial(divmod, 1, 0), partial(die, unless=tmp_path / "died"), partial(pow, 2, 5)]
    with running(jobs, "job", workers=2) as outcomes:
        found = dict(outcomes)
    assert found.pop(1).message.startswith("ZeroDivisionError")
    assert found == {0: CRASHED, 2: "survived", 3: 32}


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(7), raising=False)
    with running([partial(os.getenv, "OMP_NUM_THREADS")] * 2, "job") as outcomes:
        assert dict(outcomes) == {0: "3", 1: "3"}


def test_leaving_early_ends_busy_workers_and_lets_them_tidy_up(tmp_path):
    with running([partial(hold, tmp_path, "slow"), os.getpid], "job", workers=2) as outcomes:
        _, idle = next(outcomes)
        wait_until(lambda: any(tmp_path.iterdir()))
        busy = int(next(tmp_path.iterdir()).suffix[1:])
    assert not any(tmp_path.iterdir())
    for pid in (idle, busy):
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_killed_dask_workers_job_goes_to_the_other(tmp_path, cluster):
    address, workers = cluster
    folder = tmp_path / "jobs"
    folder.mkdir()
    jobs = [partial(int, "x"), partial(hold, folder, "held")]
    with running(jobs, "job", scheduler=address) as outcomes:
        index, failure = next(outcomes)
        assert (index, type(failure)) == (0, Failure)
        wait_until(lambda: any(folder.iterdir()))
        holder = next(worker for worker in workers if (folder / f"held.{worker.pid}").exists())
        holder.kill()
        holder.wait()
        (folder / "go").touch()
        assert list(outcomes) == [(1, "held")]


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"mrsi-recon\[dask\]"), running([int], "job", scheduler="unused") as outcomes:
        next(outcomes)
