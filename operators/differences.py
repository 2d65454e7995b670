"""The finite differences of total generalised variation (TGV), on the voxels of a mask.

No difference crosses the mask's edge, so the edge costs nothing and a linear ramp has zero TGV.
Values are (n_voxels, ..., n_channels), for the mask's voxels in C order. Axes of length 1 are left out.
"""

import numpy as np

from operators.base import Operator


def neighbours(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's next and previous voxel along each axis, both (n_voxels, n_axes); itself where there is none."""
    own = np.arange(np.count_nonzero(mask))
    index = np.full(np.add(mask.shape, 2), -1)
    inner = np.pad(mask, 1)
    index[inner] = own
    axes = [axis for axis, size in enumerate(mask.shape) if size > 1] or [0]
    following, preceding = (np.stack([np.roll(index, step, axis)[inner] for axis in axes], 1) for step in (-1, 1))
    return np.where(following < 0, own[:, None], following), np.where(preceding < 0, own[:, None], preceding)


def axis_pairs(n_axes: int) -> np.ndarray:
    """The axes (a, b), a ≤ b, of each distinct entry of a symmetric tensor, (n_pairs, 2)."""
    return np.column_stack(np.triu_indices(n_axes))


def tensor_weights(following: np.ndarray, preceding: np.ndarray) -> np.ndarray:
    """The factor on ∂_a w_b + ∂_b w_a for each voxel and pair, (n_voxels, n_pairs).

    It makes the Euclidean norm over pairs the tensor's Frobenius norm, and is 0 where a difference lacks a voxel.
    """
    own = np.arange(len(following))[:, None]
    has_edge = following != own
    columns = []
    for a, b in axis_pairs(following.shape[1]):
        whole = (preceding[:, [a, b]] != own).all(axis=1) & has_edge[:, a] & has_edge[:, b]
        whole &= has_edge[preceding[:, a], b] & has_edge[preceding[:, b], a]
        columns.append(whole * (0.5 if a == b else 0.5**0.5))
    return np.stack(columns, axis=1).astype(np.float32)


class Gradient(Operator):
    """Forward differences: (n_voxels, n_channels) to (n_voxels, n_axes, n_channels)."""

    def __init__(self, mask: np.ndarray) -> None:
        self._following, _ = neighbours(mask)
        self.input_shape = (len(self._following), None)
        self.output_shape = (*self._following.shape, None)

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return values[self._following] - values[:, None]

    def _adjoint(self, values: np.ndarray) -> np.ndarray:
        total = -values.sum(axis=1)
        np.add.at(total, self._following, values)
        return total


class SymmetrisedGradient(Operator):
    """Backward differences of a vector field: (n_voxels, n_axes, n_channels) to (n_voxels, n_pairs, n_channels)."""

    def __init__(self, mask: np.ndarray) -> None:
        following, self._preceding = neighbours(mask)
        self._weights = tensor_weights(following, self._preceding)[..., None]
        self._first, self._second = axis_pairs(following.shape[1]).T
        self.input_shape = (*following.shape, None)
        self.output_shape = (*self._weights.shape[:2], None)

    def _forward(self, values: np.ndarray) -> np.ndarray:
        a, b = self._first, self._second
        behind = values[self._preceding[:, a], b] + values[self._preceding[:, b], a]
        return self._weights * (values[:, a] + values[:, b] - behind)

    def _adjoint(self, values: np.ndarray) -> np.ndarray:
        weighted = self._weights * values
        total = np.zeros((*self._preceding.shape, values.shape[-1]), np.complex64)
        own = np.arange(len(total))[:, None]
        for along, of in ((self._first, self._second), (self._second, self._first)):
            np.add.at(total, (own, of), weighted)
            np.subtract.at(total, (self._preceding[:, along], of), weighted)
        return total
