"""Writes a picture to a file, the same to the byte each time."""

import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from policytables.errors import InputError
from policytables.files import write_atomically

matplotlib.rcParams.update({"text.parse_math": False, "svg.hashsalt": "wearwatch", "font.size": 10})


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise InputError(f"{path}: expected a picture's name, ending in .png or .svg")


def save(figure: Figure, path: Path) -> None:
    check_picture_name(path)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130, metadata={"Date": None})
    write_atomically(path, picture.getvalue())
