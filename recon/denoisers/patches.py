"""Overlapping patches of a masked grid."""

from itertools import product

import numpy as np

from recon.errors import InputError


def find_patches(mask: np.ndarray, size: tuple[int, int, int], stride: int | None = None) -> list[np.ndarray]:
    """Each patch's voxels, numbered in C order over the mask, (x, y, z) bool.

    Patches never wrap round: the last along each axis ends at the edge of the mask's box. One that the mask leaves
    less than half full denoises little, so it is used only if a voxel has no other.
    """
    numbers = np.full(mask.shape, -1)
    numbers[mask] = np.arange(np.count_nonzero(mask))
    numbers = numbers[tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(mask))]
    extents = np.minimum(size, numbers.shape)
    if stride is None:
        stride = 2 if min(extents) > 1 else 1
    starts = []
    for length, extent in zip(map(int, numbers.shape), extents, strict=True):
        if 1 < extent < min(stride, length):
            raise InputError(f"A stride of {stride} skips voxels between patches of {extent}. Lower patch_stride.")
        starts.append([*range(0, length - extent, min(stride, extent)), length - extent])
    boxes = (numbers[tuple(map(slice, corner, corner + extents))] for corner in product(*starts))
    candidates = sorted((box[box >= 0] for box in boxes), key=len, reverse=True)
    covered = np.zeros(numbers.max() + 1, bool)
    patches = []
    for voxels in candidates:
        if 2 * len(voxels) >= len(candidates[0]) or not covered[voxels].all():
            covered[voxels] = True
            patches.append(voxels)
    return patches
