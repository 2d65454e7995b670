"""Moving FIDs in time: readout delays, the acquisition delay and a filter's group delay."""

import numpy as np
from scipy import fft

from operators import Delay
from operators.blocks import slices
from recon.containers import SpectralAxis
from recon.nuclei import NUCLEI

_PADDING = 16  # predicted points over which a FID fades out
_ORDER = 32


def undo_group_delay(fids: np.ndarray, n_points: float) -> np.ndarray:
    """Bring point `n_points` of (..., time), fraction included, to the front. The freed end is filled with zeros."""
    # The filter has made the start smooth, so a plain Fourier shift does not ring.
    ramp = np.exp(2j * np.pi * fft.fftfreq(fids.shape[-1]) * n_points).astype(np.complex64)
    shifted = fft.ifft(fft.fft(fids) * ramp)
    shifted[..., -int(np.ceil(n_points)) :] = 0
    return shifted


def undo_delays(fids: np.ndarray, delays: np.ndarray, axis: SpectralAxis) -> np.ndarray:
    """Resample (n_rows, n_coils, time) FIDs whose first points lie at `delays` seconds, so that all start at zero.

    A Fourier shift would ring at a FID's sharp ends, so both are first continued by linear prediction. All FIDs of a
    scan share their lines, so one predictor is learnt from many. It is learnt anew for each level of signal, because
    the best predictor leans on the data as far as their noise allows.
    """
    n_points = fids.shape[-1]
    n_missing = int(np.ceil(delays.max() / axis.dwell))
    n_before = n_missing + _PADDING
    n_padded = fft.next_fast_len(n_before + n_points + _PADDING)
    fade = np.hanning(2 * _PADDING + 1)[1 : _PADDING + 1].astype(np.float32)
    shifted = np.empty_like(fids)
    for rows in _levels(fids):
        sample = fids[rows[:: max(1, len(rows) * fids.shape[1] // 4096)]].reshape(-1, n_points)
        backward = _predictor(sample, n_before)
        backward[:, :_PADDING] *= fade
        forward = (_predictor(sample[:, ::-1], _PADDING) * fade)[::-1, ::-1]
        for block in slices(len(rows), 2**20 // (fids.shape[1] * n_padded)):
            part = fids[rows[block]]
            spare = np.zeros((*part.shape[:2], n_padded - n_before - n_points - _PADDING), np.complex64)
            ends = part[..., : len(backward)] @ backward, part[..., -len(forward) :] @ forward
            padded = np.concatenate([ends[0], part, ends[1], spare], axis=-1)
            delay = Delay(delays[rows[block]], fids.shape[1], n_padded, axis.dwell, _band_centre(axis))
            shifted[rows[block]] = delay.adjoint(padded)[..., n_before : n_before + n_points]
    return shifted


def _levels(fids: np.ndarray) -> list[np.ndarray]:
    """The rows in groups of like early power, each large enough to learn from."""
    order = np.argsort(-np.sum(np.abs(fids[..., :_ORDER]) ** 2, axis=(1, 2), dtype=float))
    bounds = [len(order) // share for share in (27, 9, 3)]
    return np.split(order, [bound for bound in bounds if bound * fids.shape[1] >= 4 * _ORDER])


def _predictor(fids: np.ndarray, n_before: int) -> np.ndarray:
    """The (order, n_before) matrix that takes the first points of (n_rows, time) FIDs to the points before them."""
    n_points = fids.shape[1]
    order = max(1, min(_ORDER, n_points // 4))
    predictor = np.zeros((order, n_before), np.complex64)
    for distance in range(1, min(n_before, n_points // 2) + 1):
        # Broad lines die early, so learn as near to the start as the number of rows allows.
        n_windows = min(-(-30 * order // len(fids)), n_points - order - distance + 1)
        known = np.lib.stride_tricks.sliding_window_view(fids[:, distance:], order, axis=1)[:, :n_windows]
        known = known.reshape(-1, order).astype(np.complex128)
        gram = known.conj().T @ known
        gram += np.eye(order) * (1e-12 * np.trace(gram).real + 1e-300)
        predictor[:, -distance] = np.linalg.solve(gram, known.conj().T @ fids[:, :n_windows].ravel())
    return predictor


def _band_centre(axis: SpectralAxis) -> float:
    """The middle, in Hz, of the one bandwidth in which the lines are taken to lie.

    It is the receiver frequency, unless metabolites would then fold over.
    """
    if axis.nucleus != "1H":
        return 0.0
    lowest, water = axis.hertz(NUCLEI["1H"].band_ppm[0] - 0.7), axis.hertz(NUCLEI["1H"].centre_ppm + 0.7)
    return float(min(0.0, max(lowest + 0.5 / axis.dwell, (lowest + water) / 2)))
