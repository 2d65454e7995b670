"""Settings of the MRD server."""

from recon.settings.base import Group


class Serving(Group):
    """Serving"""
