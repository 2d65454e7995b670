"""The spectral axis of a scan, from what its file states and the settings."""

from typing import Any

from recon.containers import SpectralAxis
from recon.errors import InputError
from recon.nuclei import NUCLEI
from recon.reading.header import Header
from recon.settings import Settings

_FIELD_TOLERANCE = 0.07  # a "3 T" magnet has 2.89 T
_LONGEST_DELAY = 0.003  # s; a longer TE is that of an echo, whose top is the FID's start


def spectral_axis(
    n_points: int, dwell: float, frequency: float, nucleus: str, centre: float | None, delay: float, settings: Settings
) -> SpectralAxis:
    """The axis with what the settings replace. Times are in s, and the frequency in MHz."""
    nucleus, frequency = settings.nucleus or nucleus, settings.frequency or frequency
    if nucleus not in NUCLEI:
        raise InputError(f"The nucleus {nucleus[:20]!r} is not supported. These are: {', '.join(NUCLEI)}.")
    if not 0.1 < frequency < 2000:
        raise InputError(f"The scan's frequency is {frequency:g} MHz. Set frequency, in MHz.")
    if not 1e-7 < dwell < 0.1:
        raise InputError(f"The scan's spectral dwell is {dwell:g} s. Correct the file's sample time or its unit.")
    centre = next(value for value in (settings.centre_ppm, centre, NUCLEI[nucleus].centre_ppm) if value is not None)
    delay = delay if settings.acquisition_delay is None else settings.acquisition_delay
    if not 0 <= delay <= 0.1:
        raise InputError(f"The scan's acquisition delay is {delay:g} s. Set acquisition_delay, in seconds.")
    return SpectralAxis(n_points, dwell, frequency, nucleus, centre, delay)


def mrd_axis(header: Header, n_points: int, dwell: float, settings: Settings) -> tuple[SpectralAxis, list[str]]:
    """The axis of an MRD scan, and warnings. MRD names no nucleus, so frequency and field must tell."""
    frequency = settings.frequency or (header.number("experimentalConditions/H1resonanceFrequency_Hz") or 0) / 1e6
    field = header.number("acquisitionSystemInformation/systemFieldStrength_T")
    nucleus, warnings = "1H", []
    if field and field > 0 and frequency:
        errors = {name: abs(frequency / field / item.megahertz_per_tesla - 1) for name, item in NUCLEI.items()}
        nucleus = min(errors, key=errors.__getitem__)
        if not settings.nucleus and errors[nucleus] > _FIELD_TOLERANCE:
            raise InputError(
                f"{frequency:g} MHz at {field:g} T fits none of {', '.join(NUCLEI)}. Set nucleus, and frequency if "
                "the header's is wrong."
            )
        if nucleus == "1H" and settings.nucleus not in (None, "1H") and not settings.frequency:
            frequency *= NUCLEI[settings.nucleus or "1H"].megahertz_per_tesla / NUCLEI["1H"].megahertz_per_tesla
            warnings.append(
                f"The header's frequency is the proton's. {frequency:.4f} MHz was used for {settings.nucleus}."
            )
    echo_time = mrd_metadata(header).get("EchoTime", 0.0)
    delay = echo_time if 0 < echo_time <= _LONGEST_DELAY else 0.0
    return spectral_axis(n_points, dwell, frequency, nucleus, None, delay, settings), warnings


def mrd_metadata(header: Header) -> dict[str, Any]:
    """What a NIfTI-MRS header takes over from an MRD header. Nothing of the patient but the position."""
    keys: dict[str, Any] = {
        "Manufacturer": header.text("acquisitionSystemInformation/systemVendor"),
        "PatientPosition": header.text("measurementInformation/patientPosition"),
    }
    timing = {"EchoTime": "TE", "RepetitionTime": "TR", "InversionTime": "TI", "ExcitationFlipAngle": "flipAngle_deg"}
    for key, name in timing.items():
        try:
            value = header.number(f"sequenceParameters/{name}")
        except InputError:
            continue  # not needed, so no reason to refuse the scan
        keys[key] = value if value is None or key == "ExcitationFlipAngle" else value / 1000
    return {key: value for key, value in keys.items() if value is not None}
