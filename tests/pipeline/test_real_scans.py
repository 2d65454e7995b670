"""What the public scans are known to show."""

import numpy as np
import pytest

from tests.scans import reconstruct


def heights(result, fids, low, high):
    """The fine magnitude spectra within the limits, and their ppm."""
    ppm = result.axis.centre_ppm + np.fft.fftfreq(8192, result.axis.dwell) / result.axis.frequency
    inside = (ppm > low) & (ppm < high)
    return np.abs(np.fft.fft(fids, 8192))[..., inside], ppm[inside]


def peak(result, low, high):
    values, ppm = heights(result, result.spectra[result.mask].mean(axis=0), low, high)
    return ppm[values.argmax()]


def test_rings_phantom(real_data):
    result = reconstruct(real_data / "phantom-7t-rings.h5")
    assert 95 <= result.mask.sum() <= 130
    assert result.spectra.shape == (16, 16, 1, 144)
    assert peak(result, 1.4, 3.5) == pytest.approx(1.73, abs=0.03)
    assert peak(result, 0.8, 1.4) == pytest.approx(1.1, abs=0.07)
    acetate = heights(result, result.spectra, 1.65, 1.8)[0].max(axis=-1)
    assert np.corrcoef(acetate.ravel(), np.abs(result.water[..., 0]).ravel())[0, 1] > 0.8


def test_brain_is_referenced_and_its_fat_spot_does_not_spread(real_data):
    result = reconstruct(real_data / "brain-3t-slaser.nii.gz")
    assert result.mask[4:12, 4:12].all()
    assert result.mask.sum() < 160
    assert [peak(result, ppm - 0.1, ppm + 0.1) for ppm in (2.01, 3.03, 3.21)] == pytest.approx(
        [2.01, 3.03, 3.21], abs=0.02
    )
    assert result.diagnostics["calibration"]["reference_shift_ppm"] == pytest.approx(0.05, abs=0.025)
    before, after = (
        np.linalg.norm(heights(result, fids[result.mask], 0.9, 1.6)[0], axis=1)
        for fids in (result.undenoised, result.spectra)
    )
    clean = before < 1.5 * np.median(before)
    assert not clean.all()
    assert (after[clean] < 1.05 * before[clean]).all()


@pytest.mark.parametrize("name, basis", [("brain-3t-slaser", "press-3t"), ("voxel-7t-shots", "special-7t")])
def test_fit_with_an_lcmodel_basis(real_data, name, basis):
    result = reconstruct(real_data / f"{name}.nii.gz", basis=real_data / f"{basis}.basis")
    assert result.diagnostics["fit"]["unexplained_share"] < 0.2
    assert 1.0 < np.median(result.maps["tNAA_to_tCr"][result.mask]) < 2.0
    assert 0.1 < np.median(result.maps["tCho_to_tCr"][result.mask]) < 0.4
