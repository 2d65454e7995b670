import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as s

from recon import InputError
from recon.denoisers import st, st_local
from recon.denoisers.patches import find_patches
from tests.denoisers.signals import error, low_rank, noise, smooth_noise, three_line_grid

SHAPE = (6, 6, 1)
MASK = np.ones(SHAPE, bool)
MASK[0, :2] = False


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("correlated", [False, True])
def test_predicted_uncertainty_agrees_with_monte_carlo(local, correlated):
    rng = np.random.default_rng(0)
    truth = three_line_grid(SHAPE, 128, amplitude=60)[MASK.ravel()]

    def draw(rng):
        return smooth_noise(rng, SHAPE, 128)[MASK.ravel()] if correlated else noise(rng, truth.shape)

    def denoise():
        options = {"noise_sd": 1.0, "draw_noise": draw if correlated else None}
        fids = truth + draw(rng)
        return st_local(fids, MASK, 3, **options) if local else st(fids, 3, **options)

    answer = denoise()
    repeats = np.array([denoise().fids for _ in range(120)])
    resampled = np.array([answer.resample(rng) for _ in range(120)])
    measured = repeats.var(axis=0, ddof=1)
    for variance in answer.variance, resampled.var(axis=0, ddof=1):
        np.testing.assert_allclose(variance.mean(axis=1), measured.mean(axis=1), rtol=0.2)  # voxel by voxel
        assert variance[:, :16].mean() == pytest.approx(measured[:, :16].mean(), rel=0.15 + 0.1 * correlated)
        assert variance.mean() == pytest.approx(measured.mean(), rel=0.08)

    # A line's amplitude depends on the covariance, which the variance alone would miss.
    line = truth[14] / np.linalg.norm(truth[14])
    floor, factor = answer.uncertainty.covariance(14)
    predicted = floor + np.sum(np.abs(line.conj() @ factor) ** 2)
    np.testing.assert_allclose(floor + np.sum(np.abs(factor) ** 2, axis=1), answer.variance[14], rtol=1e-4)
    assert np.var(resampled[:, 14] @ line.conj()) == pytest.approx(predicted, rel=0.25)
    assert 0.9 < predicted / np.var(repeats[:, 14] @ line.conj()) < 2


@pytest.mark.parametrize("shape", [(30, 200), (200, 30), (60, 60)])
def test_each_rule_is_near_the_best_of_its_kind(shape):
    rng = np.random.default_rng(1)
    truth = low_rank(rng, shape, [150, 60, 35, 25, 20, 8])
    fids = truth + noise(rng, shape)
    left, values, right = np.linalg.svd(fids, full_matrices=False)
    best = {
        "sure-hard": min(error((left * values * (values >= cut)) @ right, truth) for cut in values),
        "sure-soft": min(error((left * np.maximum(values - cut, 0)) @ right, truth) for cut in np.arange(1, 40, 0.2)),
        "optimal": error((left * np.diag(left.conj().T @ truth @ right.conj().T).real) @ right, truth),
    }
    for rule, least in best.items():
        assert error(st(fids, rule, noise_sd=1.0).fids, truth) == pytest.approx(least, rel=0.04), rule


def test_shrinkage_of_amplitudes_is_told():
    fids = three_line_grid(SHAPE, amplitude=1) + noise(np.random.default_rng(2), (36, 256))
    assert "lowers all amplitudes" in st(fids, "sure-soft").warnings[0]
    assert not st(fids).warnings


def test_rank_map_rises_only_near_a_lesion():
    shape, rng = (12, 12, 1), np.random.default_rng(3)
    truth = np.tile(three_line_grid((1, 1, 1)), (144, 1))
    truth[0] += 8 * np.exp((2j - 0.02) * np.arange(256))
    answer = st_local(truth + noise(rng, truth.shape), np.ones(shape, bool), noise_sd=1.0)
    ranks = answer.rank_map.reshape(12, 12)
    assert ranks[0, 0] == 2
    assert ranks[4:].max() < 1.3  # which takes in the far edge, where wrapped patches would show
    assert error(answer.fids[0], truth[0]) < 1.1


@given(s.tuples(*[s.integers(1, 9)] * 3), s.tuples(*[s.integers(2, 5)] * 3), s.integers(1, 2), s.integers(0, 99))
def test_patches_cover_any_mask_and_stay_compact(shape, size, stride, seed):
    mask = np.random.default_rng(seed).random(shape) < 0.5
    mask.flat[seed % mask.size] = True
    patches = find_patches(mask, size, stride)
    assert set(np.concatenate(patches)) == set(range(mask.sum()))
    assert all(np.all(np.ptp(np.argwhere(mask)[voxels], axis=0) < size) for voxels in patches)


def test_bad_arguments_are_refused():
    fids = three_line_grid(SHAPE)
    with pytest.raises(InputError, match="skips voxels"):
        st_local(fids, np.ones(SHAPE, bool), patch=(2, 2, 1), stride=3)
    with pytest.raises(InputError, match="34 voxels"):
        st_local(fids, MASK)
    with pytest.raises(InputError, match="sure-hard"):
        st(fids, "sure")
