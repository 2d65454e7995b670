import json
import time

import pytest

from gadgets.server.site import Site
from gadgets.server.spool import DAY, GIB, MOST_ATTEMPTS, Spool, explain_disk
from gadgets.server.triage import recover
from recon import Settings
from tests.server.scanner import CLOSE, line, text

HEADER = text(3, "<ismrmrdHeader/>")


def stored(spool, days=0.0, content=bytes(1000), **state):
    entry = spool.create()
    entry.append(content)
    entry.update(received=time.time() - days * DAY, **state)
    entry.release()
    return entry.name


def test_scans_go_when_their_time_is_up_unless_they_are_needed(tmp_path):
    spool = Spool(tmp_path, Settings(keep_days=0, keep_unfinished_days=30))
    foreign = spool.folder / "phantom.mrd"
    foreign.write_bytes(b"not ours")
    stored(spool, status="done")
    stored(spool, 31, status="interrupted")
    stored(spool, 1, status="done", offers="key")
    needed = stored(spool, 99, status="done", offers="key")
    kept = {
        needed,
        stored(spool, 99, status="waiting", water=needed),
        stored(spool, 29, status="failed"),
        stored(spool, 0.01, status="done", offers="key"),
    }
    spool.tidy()
    assert set(spool.states()) == kept and foreign.exists()


def test_the_oldest_finished_scans_make_room_and_others_never_do(tmp_path):
    spool = Spool(tmp_path, Settings(max_spool_gib=3500 / GIB))
    failed, _, newer = (
        stored(spool, days, status=status) for days, status in ((3, "failed"), (2, "done"), (1, "done"))
    )
    newest = stored(spool, status="waiting")
    assert list(spool.states()) == [failed, newer, newest]
    with pytest.raises(OSError) as caught:
        stored(spool, content=bytes(2000))
    assert "max_spool_gib" in explain_disk(caught.value)
    assert {failed, newest} <= set(spool.states())


def test_recovery_goes_by_the_stream(tmp_path):
    spool = Spool(tmp_path, Settings())
    expected = {
        stored(spool, content=HEADER + line() + CLOSE): "waiting",
        stored(spool, content=HEADER + line()[:-2] + CLOSE): "interrupted",  # samples that look like a close
        stored(spool, content=HEADER + line()[:-9]): "interrupted",
        stored(spool, status="failed", attempts=1): "waiting",
        stored(spool, status="failed", attempts=MOST_ATTEMPTS): "failed",
    }
    stateless = stored(spool, content=HEADER + line() + CLOSE)
    (spool.folder / f"{stateless}.json").write_text("{")
    busy = spool.create()  # another server's
    recover(spool, Site())
    busy.release()
    found = {name: state.status for name, state in spool.states().items()}
    assert found == expected | {stateless: "waiting", busy.name: "receiving"}


def test_the_first_format_is_read_and_a_later_one_left_alone(tmp_path):
    spool = Spool(tmp_path, Settings())
    first, later = stored(spool), stored(spool)
    (spool.folder / f"{first}.json").write_text('{"format": 1, "status": "waiting", "received": 1.0, "new": 2}')
    (spool.folder / f"{later}.json").write_text(json.dumps({"format": 99, "status": "done", "received": 1.0}))
    spool.tidy()
    assert {name: state.status for name, state in spool.states().items()} == {first: "waiting"}
    assert spool.stream_path(later).exists()
