"""The few time courses that hold most of a scan's signal."""

import numpy as np

_MAX_ROWS = 2048


def leading_courses(fids: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal columns, (n_points, at most count), strongest first, such that `fids @ courses` keeps the most.

    `fids` is (..., n_points). It is a seeded randomised SVD of the strongest rows.
    """
    rows = fids.reshape(-1, fids.shape[-1])
    if len(rows) > _MAX_ROWS:
        rows = rows[np.sort(np.argsort(-np.abs(rows[:, :8]).sum(axis=1))[:_MAX_ROWS])]
    count = min(count, *rows.shape)
    span = np.random.default_rng(0).standard_normal((len(rows), min(count + 4, *rows.shape))).astype(np.complex64)
    for _ in range(2):
        courses = np.linalg.qr((span.conj().T @ rows).conj().T)[0]
        span, triangle = np.linalg.qr(rows @ courses)
    return courses @ np.linalg.svd(triangle)[2][:count].conj().T


def project(samples: np.ndarray, courses: np.ndarray) -> np.ndarray:
    """`samples @ courses` for (..., n_points), as one matrix product."""
    return (samples.reshape(-1, samples.shape[-1]) @ courses).reshape(*samples.shape[:-1], -1)
