"""Small reconstructions that load, or compile, all that a real scan needs.

`python -m gadgets.server.warming` fills Numba's cache ahead of time.
"""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import recon
from recon.simulation import Protocol, simulate


def _reconstruct(**protocol: Any) -> None:
    with TemporaryDirectory(prefix="mrsi-recon-warming-") as folder:
        scan = Path(folder) / "scan.h5"
        simulate(Protocol(shape=(12, 12), n_points=128, field_strength=3, snr=20, **protocol), scan)
        recon.reconstruct(recon.load(scan)).save(Path(folder) / "result")


# The commonest kind of scan first, as a worker takes a waiting scan between two steps.
STEPS = (
    _reconstruct,
    partial(_reconstruct, coils=4, acceleration=2),
    partial(_reconstruct, coils=2, trajectory="rings"),
)

if __name__ == "__main__":
    for step in STEPS:
        step()
