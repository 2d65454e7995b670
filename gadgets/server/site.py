"""The site's own settings."""

from dataclasses import dataclass, field
from typing import Any

from recon.settings import Settings, combine


@dataclass(frozen=True)
class Site:
    """Checked values from two sources, kept apart because a scan's header ranks between them."""

    defaults: dict[str, Any] = field(default_factory=dict)  # from the settings file
    chosen: dict[str, Any] = field(default_factory=dict)  # from --set

    @property
    def settings(self) -> Settings:
        """Both together."""
        return combine(self.defaults, self.chosen)
