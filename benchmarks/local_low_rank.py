"""`st-local` with its variance against mrs-denoising-tools, on 16×16×1024 with 4×4 patches. The peer needs 9 GB."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

PATCH = (4, 4, 1)
RANK = 3


def measure(size: int = 16, n_points: int = 1024) -> list[dict]:
    """Each side runs in a new process, whose peak memory counts whole."""
    runs = {}
    for who in "mrs-denoising-tools", "mrsi-recon":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs[who] = pool.submit(_run, who, size, n_points).result()
    (theirs, peer_seconds, peer_mib), (ours, seconds, mib) = runs.values()
    inside = np.s_[3:-3, 3:-3]  # the peer's patches wrap round the edges
    difference = np.linalg.norm((ours - theirs)[inside]) / np.linalg.norm(theirs[inside])
    case = f"st-local with variance, {size}×{size}×{n_points}, 4×4 patches, rank {RANK}"
    return [
        {
            "case": case,
            "who": "mrs-denoising-tools",
            "seconds": peer_seconds,
            "peak_mib": peer_mib,
            "accuracy": "",
            "note": "",
        },
        {
            "case": case,
            "who": "mrsi-recon",
            "seconds": seconds,
            "peak_mib": mib,
            "accuracy": f"differs from the peer by {difference:.0e} away from the edges",
            "note": f"{peer_seconds / seconds:.0f} times faster (target 30, in under 477 MiB)",
        },
    ]


def _run(who: str, size: int, n_points: int) -> tuple[np.ndarray, float, float]:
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
    seconds = time.perf_counter() - start
    (kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return fids.reshape(grid.shape), seconds, int(kib) / 1024
