"""Settings of fitting, error bars and quality control."""

from pathlib import Path

from recon.settings.base import Group, setting


class Measuring(Group):
    """Fitting, error bars and quality"""

    basis: Path | None = setting(
        None, "An LCModel `.basis` file. Without one, a pulse-acquire basis is simulated for the scan.", site=True
    )
    bootstrap: int = setting(0, "Number of repeats for error bars; 0 is off.", ge=0, le=1000)
    quality_snr: float = setting(0.75, "A voxel of good quality has more than this share of the mean SNR.", ge=0)
    quality_linewidth: float = setting(1.25, "It has less than this multiple of the mean linewidth.", gt=0)
    quality_uncertainty: float = setting(0.4, "And the relative SD of `quality_metabolite` is below this.", gt=0)
    quality_metabolite: str = setting("auto", "`auto` is tCr for 1H, and the best determined line for other nuclei.")
    export_lcmodel: bool = setting(False, "Write LCModel RAW, H2O and control files for each voxel.", site=True)
