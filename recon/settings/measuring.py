"""Settings of fitting, error bars and quality control."""

from recon.settings.base import Group, setting


class Measuring(Group):
    """Fitting, error bars and quality"""

    bootstrap: int = setting(0, "Number of repeats for error bars; 0 is off.", ge=0, le=1000)
