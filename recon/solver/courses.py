"""The last step: whole time courses for given maps, by least squares on the unweighted data."""

import numpy as np
from scipy import fft, ndimage

from recon.solver.problem import Problem

_N_NODES = 10
_POOL = (1, 3, 5)  # courses, times and frequencies over which power is averaged
# In noise powers: what some course must reach for any to be kept there, and what each must reach itself.
_SHARED_FLOOR, _OWN_FLOOR = 3.0, 1.25


def fit_courses(problem: Problem, maps: np.ndarray) -> np.ndarray:
    """The V, (rank, n_points), that minimises ‖A U V − y‖_W for orthonormal real maps U, (n_voxels, rank)."""
    if problem.normal is None:
        return along(maps, problem.backprojection)
    # Each time point has its own small normal matrix, because of B0. It changes slowly, so it is taken at a few times,
    # most of them early, and one exact pass mends the rest.
    times, rank = problem.axis.times, maps.shape[1]
    nodes = times[-1] * np.linspace(0, 1, _N_NODES) ** 2
    mapped = problem.normal(np.tile(maps.astype(np.complex64), _N_NODES), np.repeat(nodes, rank))
    at_nodes = along(maps, mapped).reshape(rank, _N_NODES, rank)
    shares = np.stack([np.interp(times, nodes, unit) for unit in np.eye(_N_NODES)], axis=1)
    inverses = np.linalg.inv(np.einsum("tn,inj->tij", shares, at_nodes) + 1e-4 * np.eye(rank))

    def step(backprojection: np.ndarray) -> np.ndarray:
        return np.einsum("tij,jt->it", inverses, along(maps, backprojection)).astype(np.complex64, order="C")

    courses = step(problem.backprojection)
    return courses + step(problem.residual(combine(maps, courses)))


def shrink_noise(courses: np.ndarray, noise_sd: np.ndarray, window: int) -> np.ndarray:
    """Take the noise out of courses (rank, n_points) where they hold nothing else: between peaks and after the decay.

    It is a Wiener gain on short-time spectra of `window` points. Peaks that stand clear of the noise pass unchanged.
    Where any course has signal, the others are treated gently, since a weak lesion changes the peaks that are there.
    """
    rank, n_points = courses.shape
    hop = window // 4
    taper = np.sin(np.pi * (np.arange(4 * hop) + 0.5) / (4 * hop)).astype(np.float32)
    n_frames = -(-n_points // hop) + 3
    padding = (3 * hop, n_frames * hop - n_points)

    def frames(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, [(0, 0), padding])
        return np.lib.stride_tricks.sliding_window_view(padded, 4 * hop, axis=1)[:, ::hop] * taper

    spectra = fft.fft(frames(courses))
    noise = 2 * noise_sd[:, None, None] ** 2 * np.sum(frames(np.ones((1, n_points))) ** 2, axis=2, keepdims=True)
    power = np.abs(spectra) ** 2 / noise
    pooled = np.maximum(ndimage.uniform_filter(power, _POOL, mode=("nearest", "nearest", "wrap")), 1e-10)
    gain = np.maximum(0, 1 - (_SHARED_FLOOR / pooled.max(axis=0)) ** 2) * np.maximum(0, 1 - (_OWN_FLOOR / pooled) ** 2)
    pieces = (fft.ifft(spectra * gain.astype(np.float32)) * taper / 2).reshape(rank, n_frames, 4, hop)
    total = np.zeros((rank, n_frames + 3, hop), np.complex64)
    for quarter in range(4):
        total[:, quarter : quarter + n_frames] += pieces[:, :, quarter]
    return np.ascontiguousarray(total.reshape(rank, -1)[:, 3 * hop : 3 * hop + n_points])


def along(maps: np.ndarray, fids: np.ndarray) -> np.ndarray:
    """Uᵀ X for real maps and complex FIDs, as a real product."""
    return (maps.T @ np.ascontiguousarray(fids).view(np.float32)).view(np.complex64)


def combine(maps: np.ndarray, courses: np.ndarray) -> np.ndarray:
    """U V for real maps and complex courses, as a real product."""
    return (maps @ courses.view(np.float32)).view(np.complex64)
