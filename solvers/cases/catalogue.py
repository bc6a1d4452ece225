"""The built-in examples."""

import tomllib
from importlib import resources
from importlib.resources.abc import Traversable


def _files() -> dict[str, Traversable]:
    """They are found without importing the models, so that listing them is quick."""
    folders = [model / "examples" for model in (resources.files("solvers") / "models").iterdir()]
    files = [file for folder in folders if folder.is_dir() for file in folder.iterdir() if file.name.endswith(".toml")]
    return {file.name.removesuffix(".toml"): file for file in sorted(files, key=lambda file: file.name)}


def examples() -> dict[str, str]:
    """Each example's title, by name."""
    return {name: tomllib.loads(file.read_text("utf-8"))["title"] for name, file in _files().items()}


def example_text(name: str) -> str:
    from hbeta.errors import choice

    files = _files()
    return files[choice(name, "The example", files)].read_text("utf-8")
