"""`st-local` with its variance against mrs-denoising-tools, on 16×16×1024 with 4×4 patches. The peer needs 9 GB."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, alone

PATCH = (4, 4, 1)
RANK = 3


def measure(size: int = 16, n_points: int = 1024) -> Iterator[Row]:
    case = f"st-local with variance, {size}×{size}×{n_points}, 4×4 patches, rank {RANK}"
    (theirs, peer_seconds), peak = alone(_run, "mrs-denoising-tools", size, n_points)
    yield Row(case, peer_seconds, peak, who="mrs-denoising-tools")
    (ours, seconds), peak = alone(_run, "mrsi-recon", size, n_points)
    inside = np.s_[3:-3, 3:-3]  # the peer's patches wrap round the edges
    difference = np.linalg.norm((ours - theirs)[inside]) / np.linalg.norm(theirs[inside])
    accuracy = f"differs from the peer by {difference:.0e} away from the edges"
    yield Row(case, seconds, peak, accuracy, f"{peer_seconds / seconds:.0f} times faster (target 30, in under 477 MiB)")


def _run(who: str, size: int, n_points: int) -> tuple[np.ndarray, float]:
    rng = np.random.default_rng(0)
    lines = np.exp(np.outer([0.5j - 0.02, 0.9j - 0.02, 1.4j - 0.02], np.arange(n_points)))
    grid = rng.uniform(2, 10, (size, size, 1, 3)) @ lines + rng.standard_normal((size, size, 1, n_points, 2)) @ [1, 1j]
    if who == "mrsi-recon":
        from recon.denoisers import st_local

        start = time.perf_counter()
        fids = st_local(grid.reshape(-1, n_points), np.ones(grid.shape[:3], bool), RANK, patch=PATCH, noise_sd=1.0).fids
    else:
        from mrs_denoising.denoising import st_denoising

        start = time.perf_counter()
        fids = st_denoising(grid, RANK, patch=PATCH)[0]
    return fids.reshape(grid.shape), time.perf_counter() - start
