"""Agreement with mrs-denoising-tools, called as a black box."""

import numpy as np
import pytest
from mrs_denoising import denoising as peer

from recon.denoisers import lora, lp, st, st_local
from tests.denoisers.signals import noise, three_line_grid

SHAPE = (8, 8, 1)
MASK = np.ones(SHAPE, bool)
FIDS = three_line_grid(SHAPE, 128) + noise(np.random.default_rng(0), (64, 128))
GRID = FIDS.reshape(*SHAPE, -1)
INSIDE = np.s_[2:-2, 2:-2]  # the peer's 3×3 patches wrap round the edges, and ours do not


@pytest.mark.parametrize(("ours", "theirs"), [(2, 2), ("mp", "mp")])
def test_st_with_variance_and_covariance(ours, theirs):
    fids, variance, covariance = peer.st_denoising(GRID, theirs, mp_var=2.0)
    answer = st(FIDS, ours, noise_sd=1.0)
    np.testing.assert_allclose(answer.fids, fids.reshape(64, -1), atol=1e-8)
    np.testing.assert_allclose(answer.variance, 2 * variance.reshape(64, -1), rtol=1e-5)  # theirs is for variance 1
    _, factor = answer.uncertainty.covariance(5)
    np.testing.assert_allclose(factor @ factor.conj().T, 2 * covariance.conj(), atol=1e-8)


def test_st_local():
    ours = st_local(FIDS, MASK, 2, patch=(3, 3, 1)).fids.reshape(GRID.shape)
    np.testing.assert_allclose(ours[INSIDE], peer.st_denoising(GRID, 2, patch=(3, 3, 1))[0][INSIDE], atol=1e-8)


@pytest.mark.parametrize(("n_points", "rank"), [(30, 3), (256, 1), (1024, 20)])
def test_lp(n_points, rank):
    fids = three_line_grid((2, 1, 1), n_points) + noise(np.random.default_rng(1), (2, n_points))
    np.testing.assert_allclose(
        lp(fids, rank).fids, peer.lp(fids[:, None, None], rank, n_points // 2)[:, 0, 0], atol=1e-4
    )


def test_lora_and_its_local_form():
    np.testing.assert_allclose(lora(st(FIDS, 3), 6).fids, peer.lora(GRID, 3, 6).reshape(64, -1), atol=1e-4)
    # Only for one patch: the peer predicts in each patch before it averages them, and we do so once, afterwards.
    ours = lora(st_local(FIDS, MASK, 2, patch=SHAPE), 6).fids
    np.testing.assert_allclose(ours, peer.llora(GRID, 2, 6, SHAPE, 8).reshape(64, -1), atol=1e-4)


def test_sure_hard():
    theirs = peer.sure_hard(GRID, 1.0, SHAPE, 8).reshape(64, -1)
    np.testing.assert_allclose(st(FIDS, "sure-hard", noise_sd=1.0).fids, theirs, atol=1e-8)


def test_sure_soft_but_for_a_factor():
    # The peer's answer has the input's largest singular value; equation 6 of the paper shrinks that one too.
    theirs = peer.sure_svt(GRID, 1.0, SHAPE, 8).reshape(64, -1)
    answer = st(FIDS, "sure-soft", noise_sd=1.0)
    ours = answer.fids / (1 - answer.diagnostics["shrinkage"])
    assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)
