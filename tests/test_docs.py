"""Each page's examples run, in order, in an empty folder."""

import re
import shlex

import pytest
from support import ROOT, command

import hbeta
import solvers

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            (tmp_path / "case.toml").write_text(code)
        for line in re.findall(r"^hbeta (.*)", code, re.MULTILINE) if language == "sh" else ():
            words, _, target = line.partition(" > ")
            done = command(*shlex.split(words))
            assert done.exit_code == 0, (line, done.output)
            if target:
                (tmp_path / target).write_text(done.stdout)
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub("[',]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_every_public_name_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in (*hbeta.__all__, *solvers.__all__) if not re.search(rf"\b{name}\b", text)] == []
