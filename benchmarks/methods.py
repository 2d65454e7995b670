"""Accuracy of every method: on simulated slices through the whole pipeline, and on dynamic and diffusion series."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

import recon
from benchmarks.harness import Row
from benchmarks.scans import SLICE, described, scored, simulated
from recon.denoisers import average_shells, denoise_shells, smooth_series
from recon.denoisers.smoothers import FAMILIES
from tests.denoisers.signals import course, diffusion_shots, pcr_error

GRID_CHOICES = [
    *(
        {"method": method}
        for method in ("none", "lrtgv", "mppca", "st", "st-local", "sspc", "lp", "lora", "lora-local")
    ),
    *({"method": "st-local", "svd_threshold": rule} for rule in ("sure-hard", "sure-soft", "optimal")),
]


def measure() -> Iterator[Row]:
    return chain(grids(), dynamic(), diffusion())


def grids(choices: list[dict] = GRID_CHOICES, snrs: tuple[float, ...] = (8, 20)) -> Iterator[Row]:
    for snr in snrs:
        with simulated(replace(SLICE, snr=snr)) as (path, truth):
            for choice in choices:
                result = recon.reconstruct(recon.load(path), recon.Settings(**choice))
                found = scored(result.spectra, truth)
                yield Row(
                    f"31×31×1024, 3×3 lesion, SNR {snr}: {', '.join(choice.values())}",
                    result.diagnostics["timings"]["solve"],
                    accuracy=f"{described(found)}, spectral error {found.spectral_error:.2f}",
                    note=f"rank {result.diagnostics['rank']}",
                )


def dynamic() -> Iterator[Row]:
    for snr in 2, 5, 20:
        runs = [course(seed, snr, n_points=512, recovery=recovery) for seed, recovery in enumerate((20, 35, 50, 80))]
        for method in FAMILIES:
            start = time.perf_counter()
            left = [
                pcr_error(smooth_series(fids, method).fids, *model) / pcr_error(fids, *model)
                for fids, _, *model in runs
            ]
            yield Row(
                f"31P exercise, 300×512, SNR {snr}: {method}",
                (time.perf_counter() - start) / len(runs),
                accuracy=f"PCr error cut by {1 - np.mean(left):.0%}",
                note="target 60 %" if (method, snr) == ("spline", 5) else "",
            )


def diffusion() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    runs = [diffusion_shots(rng, [0.4, 3, 6, 10, 15, 25], 32) for _ in range(20)]
    choices = {
        "none, not aligned": (average_shells, {"drift_correction": "none"}),
        "none": (average_shells, {}),
        "mppca": (denoise_shells, {}),
        "mppca, all shells": (denoise_shells, {"window": None}),
        "mppca, drift undone on raw shots": (denoise_shells, {"drift_correction": "raw"}),
    }
    for name, (method, options) in choices.items():
        start = time.perf_counter()
        ends = [(method(shots, axis, **options).fids[-1], truth[-1]) for axis, truth, shots in runs]
        seconds = (time.perf_counter() - start) / len(runs)
        amplitudes = [abs(np.vdot(true, fid) / np.vdot(true, true)) for fid, true in ends]
        heights = [_height(fid) / _height(true) for fid, true in ends]
        yield Row(
            f"diffusion, 6 shells × 32 shots, ±15 Hz drift: {name}",
            seconds,
            accuracy=f"area {np.mean(amplitudes):.3f} ± {np.std(amplitudes):.3f}, height {np.mean(heights):.2f}",
            note="in the top shell, over the true values",
        )


def _height(fid: np.ndarray) -> float:
    return float(np.abs(np.fft.fft(fid, 4000)[-1200:-900]).max())  # 1 Hz bins round the line at 2.01 ppm
