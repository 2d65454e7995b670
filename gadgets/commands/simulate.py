"""`mrsi-recon simulate`, and the options that describe a protocol."""

import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from gadgets.commands.options import PATH
from recon.simulation import Protocol


def _shape(context: click.Context, option: click.Parameter, text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d{1,9}([xX×,]\d{1,9}){0,2}", text):
        raise click.BadParameter(f"{text!r} is no grid. Write it as 31x31 or 32x32x8.")
    sizes = tuple(int(size) for size in re.findall(r"\d+", text))
    return sizes * 2 if len(sizes) == 1 else sizes


def protocol_options(*, without: tuple[str, ...] = ()) -> Callable[[Callable], Callable]:
    """An option for each field of `Protocol`, passed on under the field's name."""
    special: dict[str, dict[str, Any]] = {
        "shape": {"default": "31x31", "callback": _shape, "metavar": "XxY[xZ]", "help": "The grid."},
        "b0_range": {"type": (float, float), "metavar": "LOW HIGH", "help": "B0 in Hz; -24 17 at 14.1 T unless given."},
    }

    def decorate(command: Callable) -> Callable:
        for field in reversed([field for field in fields(Protocol) if field.name not in without]):
            name, about = field.name.replace("_", "-"), field.metadata
            details = special.get(field.name) or {
                "default": field.default,
                "type": click.Choice(about["choices"]) if "choices" in about else about["kind"],
                "help": about["help"],
            }
            flag = f"--{name}/--no-{name}" if about.get("kind") is bool else f"--{name}"
            command = click.option(flag, show_default=True, **details)(command)
        return command

    return decorate


@click.command()
@click.option("-o", "--output", type=PATH, required=True, metavar="FILE.h5", help="The scan, or a folder for scan.h5.")
@protocol_options()
def simulate(output: Path, **values: Any) -> None:
    """Write a raw MRD scan of a phantom, with its truth."""
    from recon import simulation
    from recon.simulation.truth import truth_path

    protocol = Protocol(**values)
    if output.is_dir() or (not output.suffix and not output.exists()):
        output /= "scan.h5"
    simulation.simulate(protocol, output)
    click.echo(f"Scan:  {output}\nTruth: {truth_path(output)}")
