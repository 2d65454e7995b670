"""Noise that is not white must not pass for signal."""

import numpy as np
import pytest

from recon.simulation import score
from tests.scans import (
    DWELL,
    MEGAHERTZ,
    NOISE,
    TIMES,
    acquisition,
    amounts,
    distance,
    edit_lines,
    encode,
    header,
    line,
    noise,
    reconstruct,
    small_scan,
    spectrum,
    write_mrd,
    write_nifti,
)

SHAPE, SD = (16, 14), 0.15
X, Y = np.indices(SHAPE) - np.array([8, 7])[:, None, None]
IMAGE = amounts(SHAPE)[..., None] * spectrum() + (np.exp(-(X**2 + Y**2) / 12))[..., None] * line(1.31, TIMES, MEGAHERTZ)
RADIUS = np.hypot(X / 8, Y / 7)[..., None]


def in_kspace(weights):
    def apply(fids):
        return np.fft.ifft2(np.fft.fft2(fids, axes=(0, 1)) * np.fft.ifftshift(weights, (0, 1)), axes=(0, 1))

    return apply


FILTERS = {
    "white": lambda fids: fids,
    "zero-filled": lambda fids: fids * (np.arange(256) < 180),
    "apodised": lambda fids: fids * np.exp(-np.pi * 8 * TIMES),
    "gaussian": lambda fids: fids * np.exp(-((TIMES / 0.06) ** 2)),
    "roll-off": lambda fids: np.fft.ifft(np.fft.fft(fids) / (1 + (np.fft.fftfreq(256) / 0.4) ** 16)),
    "elliptical": in_kspace(RADIUS <= 1),
    "hamming": in_kspace(0.54 + 0.46 * np.cos(np.pi * np.minimum(RADIUS, 1))),
    "masked": lambda fids: fids * (RADIUS < 0.8),
}


def check(result, clean, noisy):
    assert 2 <= result.diagnostics["mp_rank"] <= 3
    assert 2 <= result.diagnostics["rank"] <= 6
    assert distance(result.spectra, clean) < 0.5 * distance(noisy, clean)
    assert result.diagnostics["quality"]["flagged_voxels"] == 0


@pytest.mark.parametrize("name", FILTERS)
def test_filtered_images(tmp_path, name):
    clean, noisy = FILTERS[name](IMAGE), FILTERS[name](IMAGE + SD * noise(IMAGE.shape))
    check(reconstruct(write_nifti(tmp_path / "scan.nii", noisy[:, :, None], DWELL, MEGAHERTZ)), clean, noisy)


@pytest.mark.parametrize("name", ["zero-filled", "apodised", "roll-off", "hamming"])
def test_filtered_raw_data(tmp_path, name):
    clean, noisy = FILTERS[name](IMAGE), FILTERS[name](IMAGE + SD * noise(IMAGE.shape))
    check(reconstruct(write_mrd(tmp_path / "scan.h5", header((*SHAPE, 1)), encode(noisy))), clean, noisy)


def test_weighted_averaging(tmp_path):
    lines = [
        each
        for average in range(4)
        for each, radius in zip(encode(IMAGE, SD, average, average=average), RADIUS.ravel(), strict=True)
        if radius < 1 - average / 4
    ]
    result = reconstruct(write_mrd(tmp_path / "scan.h5", header((*SHAPE, 1)), lines))
    check(result, FILTERS["elliptical"](IMAGE), result.undenoised)


def test_noise_lines_at_another_sample_time(tmp_path):
    mixing = np.array([[1, 0], [1.5j, 2]])
    coils = IMAGE[:, :, None] * np.array([0.6, 0.8j])[:, None]
    lines = [
        acquisition(mixing @ noise((2, 512), seed) * SD * (224 * 100) ** 0.5, flags=NOISE, sample_time_us=5)
        for seed in range(1, 5)
    ]
    lines += encode(coils + mixing @ noise(coils.shape) * SD)
    result = reconstruct(write_mrd(tmp_path / "scan.h5", header((*SHAPE, 1)), lines))
    assert result.diagnostics["calibration"]["noise_source"] == "noise lines"
    assert result.diagnostics["calibration"]["noise_over_noise_lines"] == pytest.approx(1, abs=0.05)
    check(result, IMAGE, result.undenoised)


def test_noise_that_cannot_be_whitened_is_warned_of(tmp_path):
    spiky = noise(IMAGE.shape) * SD * np.random.default_rng(1).lognormal(0, 1.2, 256)
    result = reconstruct(write_nifti(tmp_path / "scan.nii", (IMAGE + spiky)[:, :, None], DWELL, MEGAHERTZ))
    assert any("Do not rely on the ranks" in warning for warning in result.diagnostics["warnings"])


@pytest.mark.parametrize("keeps_noise", [False, True])
def test_a_dead_coil(tmp_path, keeps_noise):
    path, truth = small_scan(tmp_path, coils=6, snr=20)
    whole = reconstruct(path)

    def kill(samples, head):
        samples[2] = (
            keeps_noise * noise(samples.shape[1], int(head["scan_counter"])) * np.std(samples[2, -20:]).clip(max=200)
        )
        return samples

    edit_lines(path, kill)
    result = reconstruct(path)
    assert result.diagnostics["rank"] <= whole.diagnostics["rank"] + 2
    shading = np.abs(result.water[..., :1]) / np.abs(whole.water[..., :1]).clip(1e-9)
    assert score(result.spectra / shading.clip(1e-9), truth).spectral_error < 0.1
    assert keeps_noise or any("Coil 2" in warning for warning in result.diagnostics["warnings"])
