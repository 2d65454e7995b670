"""The few time courses that hold most of a scan's signal."""

import numpy as np

from recon.denoisers.spectrum import noise_edge

MAX_ROWS = 2048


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
    return (samples.reshape(-1, samples.shape[-1]) @ courses).reshape(*samples.shape[:-1], -1)


def significant_courses(fids: np.ndarray, most: int, noise_sd: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The leading courses of (n_rows, n_points) FIDs that stand above noise of that SD, and their singular values."""
    rows = _strongest(fids)
    courses = leading_courses(rows, most)
    strengths = np.linalg.norm(rows @ courses, axis=0).astype(float)
    kept = strengths > max(noise_edge(rows.shape) * noise_sd, 1e-6 * strengths[0])
    return courses[:, kept], strengths[kept]


def _strongest(rows: np.ndarray) -> np.ndarray:
    if len(rows) <= MAX_ROWS:
        return rows
    return rows[np.sort(np.argsort(-np.abs(rows[:, :8]).sum(axis=1))[:MAX_ROWS])]
