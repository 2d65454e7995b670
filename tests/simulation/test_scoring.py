from dataclasses import replace

import numpy as np
import pytest

from recon import InputError
from recon.simulation import Protocol, score
from recon.simulation.anatomy import Anatomy
from recon.simulation.truth import truth_of

PROTOCOL = Protocol(lesion_size=3)


def test_a_wrong_scale_counts_in_full_but_shading_does_not():
    truth = truth_of(Anatomy(replace(PROTOCOL, surface_coil=True, linewidth_spread=0.2, macromolecules=True)))
    assert score(truth.spectra, truth).error < 1e-5
    result = score(0.8 * truth.spectra, truth)
    assert list(result.bias.values()) == pytest.approx([-0.2] * 9, abs=1e-5)
    assert (result.kept, result.spectral_error) == pytest.approx((0.8, 0.2), abs=1e-5)


def test_an_erased_lesion_keeps_nothing():
    truth, healthy = (truth_of(Anatomy(replace(PROTOCOL, lesion_size=size))) for size in (3, 0))
    assert truth.lesion.sum() == 9
    for name, factor in {"tNAA": 0.4, "tCho": 2.5, "Lac": 5, "tCr": 1}.items():
        assert truth.concentrations[name][truth.lesion] / healthy.concentrations[name][truth.lesion] == pytest.approx(
            factor
        )
    assert abs(score(healthy.spectra, truth).kept) < 0.1
    assert score(healthy.spectra, healthy).kept is None


def test_the_error_of_noise_alone_is_the_cramer_rao_bound():
    truth = truth_of(Anatomy(PROTOCOL))
    noise = np.random.default_rng(0).normal(0, truth.noise_sd, (31, 31, 1, 2048)).view(complex)
    shapes = truth.shapes * np.exp(-np.pi * 17 * truth.axis.times)
    information = shapes.conj() @ shapes.T / truth.noise_sd**2
    for complex_amplitudes in (False, True):
        bounds = np.sqrt(np.linalg.inv(information if complex_amplitudes else information.real).diagonal().real)
        errors = score(truth.spectra + noise, truth, complex_amplitudes=complex_amplitudes).errors
        for name in ("Glu", "GABA", "Tau", "Lac"):
            bound = bounds[truth.names.index(name)] / truth.concentrations[name][truth.mask].mean()
            assert errors[name] == pytest.approx(bound, rel=0.12)


def test_spectra_of_another_scan_are_refused():
    with pytest.raises(InputError, match="shape"):
        score(np.zeros((31, 31, 1, 512)), truth_of(Anatomy(PROTOCOL)))
