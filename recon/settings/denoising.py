"""Settings of the denoisers."""

from typing import Annotated, Literal

from pydantic import Field

from recon.settings.base import Group, setting

Method = Literal[
    "auto", "lrtgv", "none", "mppca", "st", "st-local", "sspc", "lp", "lora", "lora-local",
    "sift", "hankel", "spline", "boxcar", "gaussian", "wavelet",
]  # fmt: skip


class Denoising(Group):
    """Denoising"""

    method: Method = setting(
        "auto", "The denoiser. `auto` is `lrtgv` for a grid, `spline` for a dynamic series and `mppca` for diffusion."
    )
    rank: Annotated[int, Field(ge=1)] | Literal["auto"] = setting(
        "auto", "Number of components. `auto` takes it from the noise."
    )
    tgv_lambda: Annotated[float, Field(ge=0)] | Literal["auto"] = setting(
        "auto", "For `lrtgv`: the weight λ of the TGV penalty, in noise SDs. Larger values erase small lesions."
    )
    max_iterations: int = setting(100, "For `lrtgv`: the most rounds before it gives up.", site=True, ge=1)
    tolerance: float = setting(
        0.01, "For `lrtgv`: stop when a round changes the solution by less than this share of the noise.", gt=0
    )
