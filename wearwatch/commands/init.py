"""`wearwatch init`: write the files to start from."""

import shlex
from importlib.resources import files
from pathlib import Path

import click

from policytables.errors import InputError
from policytables.files import write_atomically
from policytables.kinds import package_of
from wearwatch import options


@click.command("init", epilog=options.KIND_HELP)
@click.argument("kind")
@click.argument("folder", metavar="[DIR]", type=options.FILE, default=".")
def command(kind: str, folder: Path) -> None:
    """Write a commented model, its table, and a site."""
    from policytables.fitting import fitter_of
    from wearwatch.model_files import compile_file, learn, table_path

    model = folder / "model.toml"
    table = table_path(model)
    site = folder / "site.toml"
    history = folder / "history.csv"
    site_head = (files("wearwatch.commands") / "site_head.toml").read_bytes()
    contents = {model: _template(kind, "model.toml"), site: site_head + _template(kind, "asset.toml")}
    if example := fitter_of(kind).example_history():
        contents[history] = example.encode()
    for path in (*contents, table):
        if path.exists():
            raise InputError(f"{path} is already there; choose another folder")
    for path, content in contents.items():
        write_atomically(path, content)
    if example:
        learn(model, history)
    compile_file(model, table)
    print(f"Wrote {model}, {table} and {site}. Put in your own figures and topics, then:\n")
    _print_next_steps(model, site)


def _template(kind: str, name: str) -> bytes:
    return (files(package_of(kind)) / "templates" / name).read_bytes()


def _print_next_steps(model: Path, site: Path) -> None:
    for name, path, purpose in (
        ("compile", model, "make the table again"),
        ("evaluate", model, "see what it saves"),
        ("check", site, "validate the site"),
        ("run", site, "run the agent, against a broker"),
        ("simulate", site, "play the plant, in another terminal"),
    ):
        line = f"wearwatch {name} {shlex.quote(str(path))}"
        print(f"  {line:<44} # {purpose}")
