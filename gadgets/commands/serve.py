"""`mrsi-recon serve`."""

from pathlib import Path

import click

from gadgets.commands.options import config_option, output_option, set_option


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=9002, show_default=True, help="0 takes a free one.")
@output_option
@config_option
@set_option
def serve(host: str, port: int, output: Path, config: Path | None, assignments: tuple[str, ...]) -> None:
    """Reconstruct the scans that a scanner streams, and send images back."""
    from gadgets.server.log import log_to_stderr
    from gadgets.server.service import serve_until_stopped
    from gadgets.server.site import Site
    from recon.settings import from_assignments, from_file

    site = Site(from_file(config), from_assignments(assignments))
    log_to_stderr()
    serve_until_stopped(host, port, output, site)
