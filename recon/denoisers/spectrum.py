"""The singular values of a noisy matrix, and which of them are noise."""

from dataclasses import dataclass

import numpy as np

_BLOCK = 4096  # rows held in double precision at once
_ROUNDING = 2e-7  # share of the largest singular value below which single precision holds nothing
_TRACY_WIDOM_99 = {True: 0.48, False: 2.02}  # 99th centiles for complex and for real matrices


@dataclass(frozen=True)
class MarchenkoPastur:
    """A split of singular values into signal and noise."""

    rank: int  # how many lie above `edge`
    noise_sd: float  # of the real part of one entry
    edge: float  # the largest singular value that the noise explains


def decompose(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The thin SVD, (m, n) -> (m, k), (k,), (k, n), so that `matrix = (left * values) @ right`.

    It goes through the smaller Gram matrix in double precision, so values are good to 1e-7 of the largest.
    The longer vectors of values below that are zero. Vectors keep the input's precision; values are float64.
    """
    wide = matrix.shape[0] < matrix.shape[1]
    tall = matrix.T if wide else matrix
    squares, vectors = np.linalg.eigh(_gram(tall))
    values, vectors = _roots(squares), vectors[:, ::-1]
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > _ROUNDING / 4 * values[0])
    scaled = vectors * inverse
    long = np.empty(tall.shape, np.result_type(matrix.dtype, np.float32))
    for start in range(0, len(tall), _BLOCK):
        long[start : start + _BLOCK] = tall[start : start + _BLOCK] @ scaled
    short = vectors.conj().T.astype(long.dtype)
    return (short.T, values, long.T) if wide else (long, values, short)


def singular_values(matrix: np.ndarray) -> np.ndarray:
    """The values of `decompose` alone, largest first, (min(m, n),)."""
    return _roots(np.linalg.eigvalsh(_gram(matrix.T if matrix.shape[0] < matrix.shape[1] else matrix)))


def noise_edge(shape: tuple[int, ...], is_complex: bool = True) -> float:
    """The singular value that white noise, of SD 1 in each real part, exceeds in one matrix out of a hundred."""
    return float(_edges(np.array(shape[0]), np.array(shape[1]), is_complex)) * (2**0.5 if is_complex else 1)


def measured_edge(noise: np.ndarray) -> float:
    """The singular value that noise like this draw, (m, n), rarely exceeds, whatever its correlations."""
    return float(singular_values(noise)[0]) * (1 + 1.5 / max(noise.shape) ** 0.5)  # two SDs of a difference of draws


def fit_marchenko_pastur(
    singular_values: np.ndarray, shape: tuple[int, ...], is_complex: bool = True
) -> MarchenkoPastur:
    """Rank and noise level of a matrix of this shape, from all its singular values, largest first.

    A value is signal if it exceeds the edge of the noise that it and the smaller ones imply. Values that are zero
    to rounding are left out; if no bulk of noise remains beside them, the matrix is taken to be free of noise.
    """
    values = np.asarray(singular_values, float)
    floor = _ROUNDING * values[0]
    n_values = int(np.count_nonzero(values > floor))
    if n_values == 0:
        return MarchenkoPastur(0, 0.0, 0.0)
    values = values[:n_values]
    rows, columns = n_values - np.arange(n_values), max(shape) - np.arange(n_values)
    entry_sd = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / (rows * columns))  # for each candidate rank
    edges = entry_sd * _edges(rows, columns, is_complex)
    # In a tiny matrix a value raises its own edge enough to hide under it, so the next edge sets a limit.
    is_noise = values[:-1] <= np.minimum(edges[:-1], 2 * edges[1:])
    rank = int(np.argmax(np.append(is_noise, True)))
    n_bulk, n_zeros = n_values - rank, min(shape) - n_values
    if n_bulk <= n_zeros and n_bulk < max(8, n_values / 2):
        return MarchenkoPastur(n_values, 0.0, float(floor))
    edge = max(min(edges[rank], np.nextafter(values[rank - 1], 0)) if rank else edges[0], values[rank])
    return MarchenkoPastur(
        int(np.count_nonzero(values > edge)), float(entry_sd[rank] / (2**0.5 if is_complex else 1)), float(edge)
    )


def _edges(rows: np.ndarray, columns: np.ndarray, is_complex: bool) -> np.ndarray:
    bulk = np.sqrt(rows) + np.sqrt(columns)
    return np.sqrt(bulk**2 + _TRACY_WIDOM_99[is_complex] * bulk * np.cbrt(rows**-0.5 + columns**-0.5))


def _gram(tall: np.ndarray) -> np.ndarray:
    gram = np.zeros((tall.shape[1],) * 2, np.result_type(tall.dtype, np.float64))
    for start in range(0, len(tall), _BLOCK):
        block = tall[start : start + _BLOCK].astype(gram.dtype, copy=False)
        gram += block.conj().T @ block
    return gram


def _roots(squares: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(squares[::-1], 0))
