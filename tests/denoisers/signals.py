"""Test signals with a known truth."""

import numpy as np


def noise(rng, shape):
    """White noise of SD 1 in each of the real and imaginary parts."""
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def low_rank(rng, shape, values, real=False):
    """A random matrix with these singular values."""
    draws = [noise(rng, (size, len(values))) for size in shape]
    left, right = (np.linalg.qr(draw.real if real else draw)[0] for draw in draws)
    return (left * values) @ right.T
