"""The code in the manual and in the examples runs, and the manual points at what exists."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from flowsheet.command.main import _joined, _parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.py")) if "--short" not in path.read_text(encoding="utf-8")]
"""Those with a short form are run by test_worked_studies.py."""


def code(page):
    return "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8")))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script in an empty folder. The product's warnings are errors, as in every test."""

    def script(path):
        monkeypatch.setattr(sys, "argv", [str(path)])
        runpy.run_path(str(path), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    yield script
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, run, tmp_path):
    (tmp_path / "page.py").write_text(code(page), encoding="utf-8")
    run(tmp_path / "page.py")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, run):
    run(example)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_of_a_page_are_understood(page):
    """Most name a file of the reader's own, so they cannot run here. Synopses, with their capitals, are left out."""
    text = page.read_text(encoding="utf-8")
    for command in re.findall(r"(?m)(?:^ *|`|&& )flowsheet ((?:run|explore|check|show) [a-z][^`\n]*)", text):
        if " [" not in command:
            _parser().parse_args(_joined(shlex.split(command)))
    scripts = re.findall(r"\b(?:benchmarks|examples|tests|tools|docs)/[\w/]+\.py", text)
    assert [script for script in scripts if not (ROOT / script).exists()] == []


def test_the_site_shows_what_a_page_prints_and_draws(tmp_path):
    plt.close("all")  # Earlier tests may have left charts open.
    with_outputs = runpy.run_path(ROOT / "docs/outputs.py")["with_outputs"]
    blocks = ["import matplotlib.pyplot as plt\nx = 6\nprint(x * 7)", "plt.plot([0, x])\nx + 100"]
    shown = with_outputs("\nThen:\n".join(f"```python\n{block}\n```" for block in blocks), tmp_path / "page.md")
    first, second = shown.split("Then:")
    assert "\n42\n" in first
    assert "\n106\n" in second
    assert "(page-1.png)" in second
    assert (tmp_path / "page-1.png").exists()


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_matches_the_declarations():
    written = (ROOT / "docs/components.md").read_text(encoding="utf-8")
    assert written == runpy.run_path(ROOT / "docs/reference.py")["page"](), "run python docs/reference.py"
