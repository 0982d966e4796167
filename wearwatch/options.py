"""The arguments and options that several commands share."""

from pathlib import Path

import click

from policytables.kinds import KINDS

FILE = click.Path(path_type=Path)
POSITIVE = click.FloatRange(0, 1e12, min_open=True)
KIND_HELP = "\b\nKIND is one of:\n  " + "\n  ".join(KINDS)

site = click.argument("site_path", metavar="SITE", type=FILE)
asset = click.argument("asset")

as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")
as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
plot = click.option("--plot", type=FILE, metavar="FILE", help="Draw a picture, as .png or .svg.")
seed = click.option("--seed", default=1, help="The same seed gives the same random draws.")
stop_after = click.option("--duration", type=POSITIVE, metavar="SECONDS", help="Stop after this long.")
listen_for = click.option(
    "--duration", type=POSITIVE, default=10, show_default=True, metavar="SECONDS", help="How long to listen."
)
username = click.option("--username", help="Send it through the broker, with this crew's login.")
password_file = click.option("--password-file", type=FILE, metavar="FILE", help="Holds that login's password.")
