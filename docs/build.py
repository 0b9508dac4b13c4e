"""Build the manual as a site. A warning or a broken link fails the build.

The README is its first page, and the README's table of pages is its menu.
"""

import argparse
import ast
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
import reference
from outputs import with_outputs
from reference import ROOT, table, toctree
from sphinx.cmd.build import build_main

import components
import flowsheet as fs

LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
NAME_IN_PROSE = re.compile(r"(?ms)^```.*?^```|^(?:#|    )[^\n]*|\[[^\]]*\]\(|`([\w.]+)`|`[^`]*`")
"""Only a name in backticks fills the group. The other branches pass over code, headings and the text of links."""


def link_names(text: str, folder: str) -> str:
    """Link the first mention of each public name on a page to its description."""
    names = {name: getattr(components, name) for name in components.__all__}
    names |= {f"fs.{name}": getattr(fs, name) for name in fs.__all__}
    unseen = {name: reference.addresses().get(id(item)) for name, item in names.items()}

    def link(found: re.Match) -> str:
        address = unseen.pop(found[1], None)
        return f"[{found[0]}]({folder}/{address})" if address else found[0]

    return NAME_IN_PROSE.sub(link, text)


def menu(readme: str, pages: list[Path]) -> str:
    """Return the site's menu: a group for each row of the README's table, and one for the pages that it lacks."""
    rows = re.findall(r"(?m)^\| ([^|]+) \|(.*)\|$", readme.partition("\n## Manual\n")[2])
    groups = {topic: list(dict.fromkeys(re.findall(r"\]\((docs/[\w-]+\.md)\)", links))) for topic, links in rows}
    listed = {page for group in groups.values() for page in group}
    unlisted = [f"docs/{page.name}" for page in pages if f"docs/{page.name}" not in listed]
    groups["More"] = [*unlisted, "reference/index.md", "examples/index.md", "CONTRIBUTING.md"]
    return "\n\n".join(toctree(group, topic) for topic, group in groups.items() if group)


def example_pages() -> dict[str, str]:
    """Return a page for each example, and their index."""
    pages = {}
    rows = []
    for path in sorted(ROOT.glob("examples/*.py")):
        code = path.read_text(encoding="utf-8")
        pages[f"{path.stem}.md"] = f"# {path.name}\n\n````python\n{code}````\n"
        purpose = " ".join((ast.get_docstring(ast.parse(code)) or "").split("\n\n")[0].split())
        rows.append([f"[{path.name}]({path.stem}.md)", purpose])
    pages["index.md"] = "\n\n".join(["# Examples", table(["Script", "What it does"], rows), toctree(pages)])
    return pages


def copy_linked_files(text: str, page: Path, stage: Path) -> None:
    """Put the pictures and other files that a page links to where the link leads."""
    for target in LINK.findall(text):
        source = (page.parent / target).resolve()
        if source.is_file() and source.suffix != ".md":
            copy = stage / source.relative_to(ROOT.resolve())
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, copy)


def write_pages(stage: Path, *, run: bool) -> None:
    """Write all that Sphinx reads, in the layout of the repository, so that the pages' links hold as they are."""
    for folder, texts in {"reference": dict(reference.pages()), "examples": example_pages(), "docs": {}}.items():
        (stage / folder).mkdir()
        for name, text in texts.items():
            (stage / folder / name).write_text(text, encoding="utf-8")
    pages = sorted(ROOT.glob("docs/*.md"))
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *pages]:
        target = stage / page.relative_to(ROOT)
        text = reference.page(for_site=True) if page.name == "components.md" else page.read_text(encoding="utf-8")
        text = re.sub(r"(\]\((?:\.\./)?examples/\w+)\.py\)", r"\1.md)", text)
        text = text.replace("](examples)", "](examples/index.md)")
        copy_linked_files(text, page, stage)
        if page.name == "README.md":
            target = stage / "index.md"
            text += "\n" + menu(text, pages)
        text = link_names(text, "../reference" if page in pages else "reference")
        if run:
            print(f"Running {page.name}", flush=True)
            text = with_outputs(text, target)
        target.write_text(text, encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build/manual", help="the folder of the site")
    parser.add_argument("--no-run", action="store_true", help="do not run the pages' code, and show no output")
    arguments = parser.parse_args()
    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder, "pages")
        stage.mkdir()
        write_pages(stage, run=not arguments.no_run)
        folders = ["--conf-dir", str(ROOT / "docs/site"), "--doctree-dir", str(Path(folder, "doctrees"))]
        status = build_main([str(stage), str(arguments.out), *folders, "--fail-on-warning", "--quiet"])
    print("The manual has the faults above." if status else f"Open {arguments.out / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
