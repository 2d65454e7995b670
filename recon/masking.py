"""Which voxels are brain, which are scalp, and which go into the result."""

from dataclasses import dataclass

import numpy as np

from recon.calibration.components import band_signal, clear_courses, project
from recon.calibration.mask import above_noise, fill_holes, find_object
from recon.calibration.survey import Survey
from recon.containers import SpectralAxis
from recon.errors import InputError
from recon.journal import Journal
from recon.nuisance.scalp import FAT_FREE_PPM, find_scalp
from recon.whitening import Whitened


@dataclass(frozen=True)
class Masks:
    """All are (x, y, z) bool."""

    result: np.ndarray
    region: np.ndarray  # the voxels to solve for: those of the result, and what would otherwise fold into them
    scalp: np.ndarray


def find_masks(
    image: np.ndarray, found: Survey, whitened: Whitened, user_mask: np.ndarray | None, journal: Journal
) -> Masks:
    """The masks of a plain image (x, y, z, time) in noise units, without its water."""
    axis, valid = whitened.frames[0].axis, whitened.voxel_scale > 0
    head, source = found.head, "water reference"
    if found.water is None:
        head, source = head | _with_metabolites(image, axis, found.encoding.unfolding_noise), "data"
    brain, scalp = head & valid, np.zeros_like(head)
    if axis.nucleus == "1H" and brain.any() and head.size > 1:
        brain, scalp = find_scalp(image, brain, found.water_amplitude, axis)
    brain = fill_holes(brain) & valid & ~scalp
    if user_mask is not None:
        source, mask = "user", user_mask & valid
        if user_mask.any() and not mask.any():
            raise InputError("The mask covers only voxels that are empty in the scan. Check that it is this scan's.")
    elif brain.any():
        mask = brain
    else:
        source, mask = "all voxels", valid
        scalp[:] = False
        if head.size > 1:
            journal.warnings.append(
                "No voxel stands clear of the noise, so all were kept. Check the scan, or give a mask."
            )
    journal.note("calibration", {"mask_source": source, "n_voxels": int(mask.sum())})
    independent = all(frame.sampling.is_uniform for frame in whitened.frames)
    return Masks(mask, mask if independent and not scalp.any() else mask | brain, scalp & ~mask)


def _with_metabolites(image: np.ndarray, axis: SpectralAxis, noise_sd: np.ndarray | float) -> np.ndarray:
    """Voxels with signal where neither fat nor residual water can outshine it, (x, y, z)."""
    early = band_signal(image, axis, FAT_FREE_PPM) if axis.nucleus == "1H" else image[..., : axis.n_points // 2]
    if not early.size:
        return np.zeros(image.shape[:3], bool)
    courses = clear_courses(early, 6 if axis.nucleus == "1H" else 12, float(np.max(noise_sd)))
    return find_object(*above_noise(project(early, courses), noise_sd))
