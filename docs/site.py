"""MkDocs hooks: the README becomes the first page, and the gallery and the reference are filled in."""

import io
import re
from pathlib import Path

from mkdocs.structure.files import File

import hbeta
import solvers
from solvers.cases.catalogue import example_text, examples


def on_files(files, config):
    readme = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for name in examples():
        case, picture = solvers.Case.example(name, {"sampling.paths": 4096}), io.BytesIO()
        figure = case.calibrate().plot() if name == "calibration" else case.solve().plot()
        figure.savefig(picture, format="png", dpi=90)
        files.append(File.generated(config, f"gallery/{name}.png", content=picture.getvalue()))
    return files


def _example(name, title):
    case = f"<details markdown><summary>The case</summary>\n\n```toml\n{example_text(name)}```\n\n</details>"
    return f"\n## {name}\n\n{title}.\n\n![{title}](gallery/{name}.png)\n\n{case}\n"


def on_page_markdown(markdown, page, **_):
    if page.file.name == "gallery":
        markdown += "".join(_example(*own) for own in examples().items())
    if page.file.name == "reference":
        names = [name for name in dict.fromkeys(re.findall(r"`(\w+)`", markdown)) if name != "hbeta"]
        found = [getattr(hbeta if name in hbeta.__all__ else solvers, name) for name in names]
        markdown += "".join(f"\n::: {own.__module__}.{own.__name__}\n" for own in found)
    return markdown.replace("../README.md", "index.md")
