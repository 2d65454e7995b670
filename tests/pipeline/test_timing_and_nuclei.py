"""Delays before the first point, and nuclei other than 1H."""

import json

import nibabel
import numpy as np
import pytest

from tests.scans import (
    DWELL,
    TIMES,
    amounts,
    distance,
    encode,
    header,
    line,
    noise,
    reconstruct,
    spectrum,
    write_mrd,
    write_nifti,
)

MAP = amounts()[..., None]


def test_the_acquisition_delay_is_recorded_and_can_be_predicted(tmp_path):
    xml = header((8, 6, 1), extra="<sequenceParameters><TE>1.3</TE></sequenceParameters>")
    scan = write_mrd(tmp_path / "scan.h5", xml, encode(MAP * spectrum(TIMES + 0.0013), 0.005))
    result = reconstruct(scan)
    assert distance(result.spectra, MAP * spectrum(TIMES + 0.0013)) < 0.03
    stored = nibabel.load(result.save(tmp_path / "result") / "spectra.nii.gz")
    assert json.loads(stored.header.extensions[0].content.rstrip(b"\0"))["AcquisitionStartTime"] == pytest.approx(
        0.0013
    )
    assert distance(reconstruct(scan, back_prediction=True).spectra, MAP * spectrum()) < 0.03


@pytest.mark.parametrize("n_points", [68, 67.6])
def test_group_delay(tmp_path, n_points):
    times = np.arange(512) * DWELL
    fine = np.arange(5120) * DWELL / 10 - n_points * DWELL
    # What a receiver's filter gives: the FID, started late, without the frequencies beyond the band.
    filtered = np.fft.fft(spectrum(fine) * np.heaviside(fine.round(9), 0.5))[np.fft.fftfreq(512, 1 / 512).astype(int)]
    raw = MAP * np.fft.ifft(filtered) / 10
    result = reconstruct(write_mrd(tmp_path / "scan.h5", header((8, 6, 1)), encode(raw, 0.005)), group_delay=n_points)
    assert result.spectra.shape == (8, 6, 1, 512)
    assert distance(result.spectra[..., 4:440], (MAP * spectrum(times))[..., 4:440]) < 0.05


NUCLEI = {
    "31P": (120.3, 0.0, 1 / 5000, {"PCr": (0.0, 4.0), "Pi": (5.05, 1.0), "GPC": (2.94, 1.5)}),
    "2H": (45.7, 4.8, 1 / 1000, {"HDO": (4.75, 4.0), "Glc": (3.75, 1.5), "Glx": (2.35, 1.0)}),
    "13C": (74.9, 175.0, 1 / 4000, {"Pyr": (171.0, 4.0), "Lac": (183.2, 1.5), "Bic": (161.0, 1.0)}),
}


@pytest.mark.parametrize("nucleus", NUCLEI)
@pytest.mark.parametrize("raw", [True, False])
def test_other_nuclei(tmp_path, nucleus, raw):
    megahertz, centre, dwell, lines = NUCLEI[nucleus]
    times = np.arange(512) * dwell
    image = MAP * sum(amount * line(ppm, times, megahertz, 14, centre) for ppm, amount in lines.values())
    if raw:  # the nucleus follows from frequency and field
        xml = header((8, 6, 1), megahertz=megahertz, tesla=6.98)
        scan = write_mrd(tmp_path / "scan.h5", xml, encode(image, 0.2, sample_time_us=dwell * 1e6))
    else:
        scan = write_nifti(
            tmp_path / "scan.nii", (image + 0.2 * noise(image.shape))[:, :, None], dwell, megahertz, nucleus
        )
    result = reconstruct(scan, centre_ppm=centre)
    found = result.diagnostics
    assert (found["input"]["nucleus"], found["water"]["method"], found["lipid"]["method"]) == (nucleus, "none", "none")
    assert found["warnings"] == []
    assert distance(result.spectra, image) < 0.05
    for name, (_, amount) in lines.items():
        assert distance(result.maps[name], amount * MAP) < 0.05, name
