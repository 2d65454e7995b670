"""What all groups of settings share."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Group(BaseModel):
    """A topic's settings. The first line of a subclass's docstring heads its table in the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def setting(default: Any, description: str, *, site: bool = False, **limits: Any) -> Any:
    """Declare a setting. One marked `site` is a path or a limit, and is never taken from a header or a stream."""
    return Field(default, description=description, json_schema_extra={"site": site}, **limits)
