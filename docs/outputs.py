"""Run the Python of a page, and put what each block prints and draws beneath it."""

import ast
import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

BLOCK = re.compile(r"(?ms)^```python\n(.*?)^```")
TABLE_SIZE = ("display.max_rows", 24, "display.min_rows", 8, "display.max_columns", 12, "display.width", 110)
"""Long tables are cut to what fits on a page."""
SHOWN = (pd.DataFrame, pd.Series, int, float)
"""The values that are shown if a block ends in one. Others, such as a file's path, say nothing to a reader."""
DOTS_PER_INCH = 110


def with_outputs(text: str, picture: Path) -> str:
    """Return a page with the output of its blocks, which run one after the other in an empty folder.

    Figures are saved beside `picture`, under its name and a number.
    """
    namespace = {"__name__": "__main__"}
    saved = []

    def add_output(block: re.Match) -> str:
        printed = _run(block[1], namespace)
        parts = [block[0], *([f"```{{code-block}} text\n:class: output\n\n{printed}\n```"] if printed else [])]
        for number in plt.get_fignums():
            saved.append(picture.with_name(f"{picture.stem}-{len(saved) + 1}.png"))
            plt.figure(number).savefig(saved[-1], dpi=DOTS_PER_INCH)
            parts.append(f"![The chart that this code draws]({saved[-1].name})")
        plt.close("all")
        return "\n\n".join(parts)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), pd.option_context(*TABLE_SIZE):
        return BLOCK.sub(add_output, text)


def _run(code: str, namespace: dict[str, object]) -> str:
    """Return what a block prints. As in a notebook, that includes the value of its last line."""
    tree = ast.parse(code)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(tree, "<manual>", "exec"), namespace)
        value = last and eval(compile(ast.Expression(last.value), "<manual>", "eval"), namespace)
        if isinstance(value, SHOWN):
            print(value)
    return printed.getvalue().rstrip()
