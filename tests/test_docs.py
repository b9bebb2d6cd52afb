"""The README and docs: examples run, links lead somewhere, and public names are described."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [
    "",
    ".objectives",
    ".files",
    ".recommend",
    ".fluorescence",
    ".cluster",
    ".sklearn",
    ".cli",
]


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
