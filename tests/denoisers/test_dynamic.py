import numpy as np
import pytest
from scipy import interpolate, ndimage

from recon import InputError
from recon.denoisers import smooth_series
from recon.denoisers.smoothers import FAMILIES
from tests.denoisers.signals import course, error, noise, pcr_error


def test_spline_cuts_the_pcr_error_by_60_percent_at_snr_5():
    ratios = []
    for seed, recovery in enumerate([20, 35, 50, 80]):
        fids, _, *model = course(seed, recovery=recovery)
        ratios.append(pcr_error(smooth_series(fids).fids, *model) / pcr_error(fids, *model))
    assert max(ratios) < 0.4


@pytest.mark.parametrize("method", FAMILIES)
def test_tuning_comes_near_the_best_choice(method):
    fids, _, *model = course(7, n_points=256)
    tried = FAMILIES[method].candidates(300)
    least = min(
        pcr_error(smooth_series(fids, method, value).fids, *model) for value in tried[1 :: len(tried) // 6 or 1]
    )
    tuned = pcr_error(smooth_series(fids, method).fids, *model)
    assert tuned < min(1.3 * least, 0.9 * pcr_error(fids, *model))


def test_a_moving_line_keeps_moving():
    fids, truth, _, shapes = course(3, snr=10, pi_shift_hz=40)
    smooth = smooth_series(fids).fids
    moved = shapes[145, 1] - shapes[0, 1]
    assert np.vdot(moved, smooth[145] - smooth[40]).real == pytest.approx(
        np.vdot(moved, truth[145] - truth[40]).real, rel=0.1
    )


@pytest.mark.parametrize("method", FAMILIES)
def test_each_voxel_is_tuned_alone_at_any_scale(method):
    line = 30 * np.exp((1j - 0.05) * np.arange(64))
    truth = np.stack([np.ones(24), 1 + 0.3 * np.random.default_rng(0).standard_normal(24)], axis=1)[..., None] * line
    fids = (truth + noise(np.random.default_rng(1), truth.shape)).astype(np.complex64)
    smooth = smooth_series(fids, method, noise_sd=1.0).fids
    assert error(smooth[:, 0], truth[:, 0]) < (0.8 if method == "wavelet" else 0.7)  # the steady voxel
    assert error(smooth[:, 1], truth[:, 1]) < 1.05  # real jumps are not smoothed away
    small, large = (smooth_series(fids * np.float32(scale), method).fids / scale for scale in (1e-12, 1e12))
    np.testing.assert_allclose(small, large, atol=1e-3)


def test_fixed_parameters_mean_what_they_say():
    fids = noise(np.random.default_rng(2), (60, 8))
    frames, inside = np.linspace(0, 1, 60), np.s_[15:-15]
    boxcar, gaussian = ndimage.uniform_filter1d(fids, 5, axis=0), ndimage.gaussian_filter1d(fids, 2, axis=0, truncate=7)
    np.testing.assert_allclose(smooth_series(fids, "boxcar", 5).fids[inside], boxcar[inside], atol=1e-9)
    np.testing.assert_allclose(smooth_series(fids, "gaussian", 2).fids[inside], gaussian[inside], atol=1e-9)
    spline = interpolate.make_lsq_spline(frames, fids.real, [0, 0, 0, 0, 0.25, 0.5, 0.75, 1, 1, 1, 1])
    np.testing.assert_allclose(smooth_series(fids, "spline", 7).fids.real, spline(frames), atol=1e-9)
    decays = np.outer(np.exp(-3 * frames) + np.exp(20j * frames), fids[0])
    np.testing.assert_allclose(smooth_series(decays, "hankel", 2).fids, decays, atol=1e-9)
    strong, weak = (np.outer(np.exp(2j * np.pi * cycles * np.arange(60) / 60), np.eye(8)[0]) for cycles in (3, 7))
    np.testing.assert_allclose(smooth_series(strong + weak / 2, "sift", 2, noise_sd=1).fids, strong, atol=1e-9)
    np.testing.assert_allclose(smooth_series(fids, "wavelet", 1e-9).fids, fids, atol=1e-6)


@pytest.mark.parametrize("method", FAMILIES)
def test_short_series_without_noise_or_signal(method):
    for fids in np.zeros((5, 32), complex), np.outer([1, 1, 3, 1, 2], np.exp((1j - 0.1) * np.arange(32))):
        np.testing.assert_allclose(smooth_series(fids, method, noise_sd=0).fids, fids, atol=1e-4)


@pytest.mark.parametrize(("n_frames", "parameter", "message"), [(2, None, "at least 5"), (9, 2.5, "whole number")])
def test_bad_arguments_are_refused(n_frames, parameter, message):
    with pytest.raises(InputError, match=message):
        smooth_series(np.ones((n_frames, 16), complex), "spline", parameter)
