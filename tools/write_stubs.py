"""Write components/__init__.pyi, from which type checkers and editors learn each component's arguments.

A component declares its fields without annotations, so a checker cannot find its constructor by itself.

    python tools/write_stubs.py [--check]
"""

import inspect
import subprocess
import sys
from pathlib import Path

import components
import flowsheet as fs

TARGET = Path(components.__file__).with_suffix(".pyi")
HEAD = '''"""The constructors of the library. `python tools/write_stubs.py` writes this file from the declarations."""

from typing import Literal

from flowsheet.typing import ArrayValue, InputValue, QuantityLike, StartValue
'''
OPEN = {"Compartments", "Formula", "Fractionation", "LinearMedium"}
"""These take names of the user's own choosing too."""
BASES = {"StressLaw", "Translator", "VelocityLaw"}
"""These are there to be subclassed, with fields that no stub can foresee."""


def annotate(field):
    """Return the type of the values that a field takes, as text."""
    if isinstance(field, fs.State):
        return "StartValue"
    if isinstance(field, fs.Option):
        if field.choices and all(isinstance(choice, str | None) for choice in field.choices):
            return f"Literal[{', '.join(map(repr, field.choices))}]"
        return {int: "int", bool: "bool"}.get(field.kind, "object") if field.default is not None else "object"
    if isinstance(field, fs.Parameter) and not type(field).__module__.startswith("flowsheet"):
        return "object"
    if isinstance(field, fs.Input):
        return "InputValue"
    if isinstance(field, fs.Parameter):
        several = field.per_species or field.shape is not None or isinstance(field.default, list | tuple)
        return ("ArrayValue" if several else "QuantityLike") + " | None" * field.optional
    return "object"


def constructor(kind):
    """Return the stub of a part's `__init__`."""
    arguments = ["self"]
    starred = False
    for argument in inspect.signature(kind).parameters.values():
        if argument.kind is argument.VAR_POSITIONAL:
            arguments.append(f"*{argument.name}: object")
            starred = True
            continue
        if argument.kind is argument.KEYWORD_ONLY and not starred:
            arguments.append("*")
            starred = True
        # Python allows no required argument after an optional one, unless it must be given by name.
        required = argument.default is argument.empty and (starred or "=" not in "".join(arguments))
        arguments.append(f"{argument.name}: {annotate(kind._declared.get(argument.name))}" + " = ..." * (not required))
    if kind.__name__ in OPEN:
        arguments.append("**values: object")
    return f"    def __init__({', '.join(arguments)}) -> None: ..."


def stub():
    """Return the text of the stub file, not yet formatted."""
    imports = []
    classes = []
    exported = {name: getattr(components, name) for name in components.__all__}
    parts = [item for item in exported.values() if inspect.isclass(item) and issubclass(item, fs.Part)]
    parts = [part for part in parts if part.__name__ not in BASES]
    for name, item in exported.items():
        if item in parts:
            bases = [f"_{name}", *(base.__name__ for base in item.__bases__ if base in parts)]
            imports.append(f"from {item.__module__} import {name} as _{name}")
            classes += [f"class {name}({', '.join(bases)}):", constructor(item)]
        else:
            imports.append(f"from {item.__module__} import {name} as {name}")
    return "\n".join([HEAD, *imports, "", f"__all__ = {components.__all__!r}", "", *classes, ""])


if __name__ == "__main__":
    text = stub()
    for command in (["check", "--fix-only"], ["format"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--quiet", "--stdin-filename", TARGET, "-"]
        text = subprocess.run(ruff, input=text, check=True, capture_output=True, encoding="utf-8").stdout
    if "--check" in sys.argv:
        sys.exit(text != TARGET.read_text(encoding="utf-8"))
    TARGET.write_text(text, encoding="utf-8")
