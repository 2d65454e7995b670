"""What differs between nuclei."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Nucleus:
    """Constants of one nucleus."""

    megahertz_per_tesla: float
    centre_ppm: float  # the shift at the receiver frequency, unless the scan states another
    band_ppm: tuple[float, float]  # where its metabolites lie


NUCLEI = {
    "1H": Nucleus(42.576, 4.65, (0.2, 4.2)),
    "2H": Nucleus(6.536, 4.8, (0.0, 6.0)),
    "13C": Nucleus(10.708, 0.0, (10.0, 200.0)),
    "31P": Nucleus(17.235, 0.0, (-20.0, 10.0)),
}
