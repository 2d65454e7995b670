"""`mrsi-recon demo`."""

from pathlib import Path

import click

from gadgets.commands.options import PATH
from gadgets.commands.run import run_scan


@click.command()
@click.option("-o", "--output", type=PATH, default="demo", show_default=True, metavar="FOLDER", help="Where it goes.")
def demo(output: Path) -> None:
    """Simulate a raw scan with a lesion, and reconstruct it with error bars."""
    from recon.simulation import Protocol, simulate
    from recon.writing import check_destination

    check_destination(output, inputs=[])
    output.mkdir(parents=True, exist_ok=True)
    scan = output / "scan.h5"
    simulate(Protocol(lesion_size=3), scan)
    click.echo(f"Simulated a 14.1 T slice with a 3×3 lesion: {scan}")
    click.echo("Reconstructing, with error bars from 20 repeats. A first run also compiles the kernels.")
    run_scan(scan, output, {"bootstrap": 20}, {})
