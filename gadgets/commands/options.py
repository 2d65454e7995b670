"""Options that several subcommands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path)

output_option = click.option("-o", "--output", type=PATH, required=True, metavar="FOLDER", help="Where results go.")
config_option = click.option("--config", type=PATH, metavar="FILE.toml", help="A settings file.")
set_option = click.option(
    "--set", "assignments", multiple=True, metavar="NAME=VALUE", help="One setting; see docs/settings.md. Repeatable."
)
