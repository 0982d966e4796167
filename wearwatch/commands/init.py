"""The init command."""

import shlex
from importlib.resources import files
from pathlib import Path

from devices.simulator.made_up_lives import pump_history
from policytables.compiler import read_model_keys
from policytables.errors import InputError
from policytables.files import write_atomically
from policytables.kinds import PARTS, check_kind
from wearwatch.commands.compile import compile_file, table_path


def learn(model: Path, history: Path) -> None:
    """A health model has nothing to compile until it has been fitted."""
    from policytables.fitting import fit, into
    from policytables.fitting.options import Options

    keys = read_model_keys(model)
    into.write_into(model, into.fitted_keys(keys, fit(keys["kind"], history, into.options_for(keys, Options()))))


def init(kind: str, folder: Path) -> None:
    package, _, within = PARTS[check_kind(kind)].templates.partition(":")
    templates = files(package) / within
    model, site = folder / "model.toml", folder / "site.toml"
    contents = {
        model: (templates / "model.toml").read_bytes(),
        site: (files("wearwatch") / "templates/site.toml").read_bytes() + (templates / "asset.toml").read_bytes(),
    }
    if kind == "health":
        contents[folder / "history.csv"] = pump_history().encode()
    for path in (*contents, table_path(model)):
        if path.exists():
            raise InputError(f"{path} is already there; choose another folder")
    for path, content in contents.items():
        write_atomically(path, content)
    if kind == "health":
        learn(model, folder / "history.csv")
    compile_file(model, table_path(model))
    print(f"Wrote {model}, {table_path(model)} and {site}. Put in your own figures and topics, then:\n")
    for command, path, purpose in (
        ("compile", model, "make the table again"),
        ("evaluate", model, "see what it saves"),
        ("check", site, "validate the site"),
        ("run", site, "run the agent, against a broker"),
        ("simulate", site, "play the plant, in another terminal"),
    ):
        print(f"  {f'wearwatch {command} {shlex.quote(str(path))}':<44} # {purpose}")
