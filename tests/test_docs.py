"""The README and docs: examples run, links lead somewhere, and public names are described."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from pymanopt_segre import __version__
from pymanopt_segre.cli._app import _segre

ROOT = Path(__file__).parent.parent
WRITTEN = [page for page in (ROOT / "docs").rglob("*.md") if "_generated" not in page.parts]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(WRITTEN)]
PUBLIC = ["", ".objectives", ".files", ".recommend", ".fluorescence", ".cluster", ".cli"]
PUBLIC += [".plots", ".sklearn"]


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples_of(page):
    return re.findall(r"^```python\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(examples_of, PAGES)), ids=lambda page: page.name)
def test_the_examples_of_a_page_run_as_one_script(page, tmp_path, monkeypatch):
    script = tmp_path / "example.py"
    script.write_text("\n".join(examples_of(page)), encoding="utf-8")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "FitWarning" not in run.stderr and "RuntimeWarning" not in run.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors_of(target), (page.name, path, anchor)


@pytest.mark.parametrize("suffix", PUBLIC)
def test_public_names_have_a_docstring_and_a_place_in_the_reference(suffix):
    module = import_module("pymanopt_segre" + suffix)
    section = text_of(ROOT / "docs/reference.md").split(f"## {module.__name__}\n")[1].split("##")[0]
    listed = re.findall(r"`(\w+)", " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE)))
    assert sorted(listed) == sorted(module.__all__)
    for public in (getattr(module, name) for name in module.__all__):
        assert public.__doc__, public
        for name, member in vars(public).items():
            if not name.startswith("_") and inspect.isroutine(member):
                assert inspect.getdoc(getattr(public, name)), (public, name)


def test_the_indexes_lead_to_every_page():
    for folder in {page.parent for page in WRITTEN}:
        pages = {page.name for page in folder.glob("*.md")} - {"index.md"}
        assert pages <= set(re.findall(r"\]\((.*?)\)", text_of(folder / "index.md")))


def test_every_command_is_on_its_page_and_every_option_there_exists():
    commands = [_segre.get_command(None, name) for name in _segre.list_commands(None)]
    options = (option for command in commands for option in command.params)
    known = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    page = text_of(ROOT / "docs/command.md")
    assert all(f"[`segre {command.name}" in page for command in commands)
    assert set(re.findall(r"(?<!-)--[a-z][a-z0-9-]*", page)) <= known | {"--help"}


def test_the_changelog_and_the_citation_have_this_version():
    assert re.findall(r"^## (.*)", text_of(ROOT / "CHANGELOG.md"), re.MULTILINE)[0] == __version__
    assert f"\nversion: {__version__}\n" in text_of(ROOT / "CITATION.cff")
