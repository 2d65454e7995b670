"""The few time courses that hold most of a scan's signal."""

from dataclasses import replace

import numpy as np

from recon.containers import SpectralAxis
from recon.denoisers.spectrum import noise_edge

MAX_ROWS = 2048
_START = 20.0  # 1/ppm: the time within which a line of 0.03 ppm has nearly gone


def leading_courses(fids: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal columns, (n_points, at most count), strongest first, such that `fids @ courses` keeps the most.

    `fids` is (..., n_points). It is a seeded randomised SVD of the strongest rows.
    """
    rows = _strongest(fids.reshape(-1, fids.shape[-1]))
    count = min(count, *rows.shape)
    span = np.random.default_rng(0).standard_normal((len(rows), min(count + 4, *rows.shape))).astype(np.complex64)
    for _ in range(2):
        courses = np.linalg.qr((span.conj().T @ rows).conj().T)[0]
        span, triangle = np.linalg.qr(rows @ courses)
    return courses @ np.linalg.svd(triangle)[2][:count].conj().T


def project(samples: np.ndarray, courses: np.ndarray) -> np.ndarray:
    """`samples @ courses` for (..., n_points), as one matrix product."""
    return (samples.reshape(-1, samples.shape[-1]) @ courses).reshape(*samples.shape[:-1], courses.shape[1])


def band_signal(fids: np.ndarray, axis: SpectralAxis, limits: tuple[float, float]) -> np.ndarray:
    """The orthonormal spectrum within the ppm limits, (..., n_bins), of the start of (..., n_points) FIDs."""
    n_points = int(np.clip(_START / (axis.frequency * axis.dwell), min(16, axis.n_points), axis.n_points))
    bins = np.flatnonzero(replace(axis, n_points=n_points).band(limits))
    transform = np.exp(-2j * np.pi * np.outer(np.arange(n_points), bins) / n_points) / n_points**0.5
    return project(fids[..., :n_points], transform.astype(np.complex64))


def soft_start(axis: SpectralAxis) -> np.ndarray:
    """Weights, (n_points,), that fade a 1H FID in, and so take out its broad lines and the wings of tall ones."""
    return -np.expm1(-np.square(0.25 * axis.frequency * axis.times))


def significant_courses(fids: np.ndarray, most: int, noise_sd: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The leading courses of (n_rows, n_points) FIDs that stand above noise of that SD, and their singular values."""
    rows = _strongest(fids)
    courses = leading_courses(rows, most)
    strengths = np.linalg.norm(rows @ courses, axis=0).astype(float)
    kept = strengths > max(noise_edge(rows.shape) * noise_sd, 1e-6 * strengths[0])
    return courses[:, kept], strengths[kept]


def clear_courses(fids: np.ndarray, most: int, noise_sd: float = 1.0) -> np.ndarray:
    """At least one leading course, and none so near the noise that it would make empty voxels look like signal."""
    rows = _strongest(fids.reshape(-1, fids.shape[-1]))
    courses = leading_courses(rows, most)
    clear = np.linalg.norm(rows @ courses, axis=0) > 1.5 * noise_edge(rows.shape) * noise_sd
    return courses[:, : max(1, np.count_nonzero(clear))]


def _strongest(rows: np.ndarray) -> np.ndarray:
    if len(rows) <= MAX_ROWS:
        return rows
    return rows[np.sort(np.argsort(-np.abs(rows[:, :8]).sum(axis=1))[:MAX_ROWS])]
