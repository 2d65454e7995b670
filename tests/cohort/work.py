"""Jobs that workers can import."""

import os
import time


def die(unless=None):
    if unless and unless.exists():
        return "survived"
    if unless:
        unless.touch()
    os._exit(9)


def hold(folder, name):
    """Say which process has this job, and stay until `go` appears."""
    marker = folder / f"{name}.{os.getpid()}"
    marker.touch()
    try:
        wait_until((folder / "go").exists)
    finally:
        marker.unlink()
    return name


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
