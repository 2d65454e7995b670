"""Settings of the readers."""

from typing import Literal

from recon.settings.base import Group, setting


class Reading(Group):
    """Reading"""

    trajectory_unit: Literal["cycles_per_fov", "normalised", "radians"] | None = setting(
        None, "Unit of an MRD trajectory: cycles per field of view, ±0.5 or ±π. It is never guessed."
    )
