"""Small tools for maps on a mask."""

import numpy as np
from scipy import ndimage


def blur(values: np.ndarray, width: float = 1.0) -> np.ndarray:
    """A Gaussian blur of (x, y, z, ...) over space, with an SD of `width` voxels and zeros beyond the grid."""
    widths = [width if axis < 3 and size > 1 else 0 for axis, size in enumerate(values.shape)]
    return ndimage.gaussian_filter(values, widths, mode="constant", truncate=2.5)


def smooth(values: np.ndarray, weights: np.ndarray, width: float = 1.0) -> np.ndarray:
    """The weighted mean of each voxel's neighbourhood in (x, y, z) values; 0 where no weight reaches."""
    total = blur(weights.astype(float), width)
    return blur(values * weights.astype(float), width) / np.where(total > 0, total, 1)


def on_grid(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Spread (n_voxels, ...) over the mask's grid, with zeros outside."""
    grid = np.zeros(mask.shape + values.shape[1:], values.dtype)
    grid[mask] = values
    return grid


def local_mean(values: np.ndarray, mask: np.ndarray, width: float) -> np.ndarray:
    """The Gaussian-weighted mean of each voxel's neighbours within the mask, for (n_voxels, n) values."""
    return blur(on_grid(values, mask), width)[mask] / blur(mask.astype(np.float32), width)[mask][:, None]


def depth(mask: np.ndarray) -> np.ndarray:
    """Each voxel's distance from the outside of the mask, in voxels and within its slice, (x, y, z)."""
    return ndimage.distance_transform_edt(np.pad(mask, [(1, 1), (1, 1), (0, 0)]), sampling=(1, 1, 1e3))[1:-1, 1:-1]


def window(shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    """A neighbourhood `size` voxels wide along each axis that has more than one."""
    return tuple(size if length > 1 else 1 for length in shape)
