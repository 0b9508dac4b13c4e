"""Write the reference from the declarations and the docstrings.

`python docs/reference.py` rewrites the index, components.md. `build.py` takes a page for each name from here.
"""

import importlib
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType

import components
import components.plants
import flowsheet as fs

ROOT = Path(__file__).parents[1]
TOPICS = {
    "influent": "Influent and sinks",
    "catchment": "Rain and runoff",
    "sewer": "Sewers",
    "reactors": "Reactors",
    "settling": "Settling",
    "sludge": "Sludge",
    "control": "Control blocks",
    "media": "Media",
}
"""The title of each folder of the library, in the order of the water."""
INDEX = """# Units, laws and media

Each name is imported from `components`. Its docstring has its equations, assumptions and sources, and `help(Tank)` adds
its fields with their units. Plain numbers are in those units, and text such as `"450 m3/h"` is converted.
`python docs/reference.py` writes this list.
"""
LISTS = {"Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"}
"""The sections of a docstring whose entries are a term with an indented meaning."""
LONGEST_DEFAULT = 40
"""A default with a longer text, such as a daily pattern, would hide the other arguments of a signature."""


def summary(item: object) -> str:
    """Return the first paragraph of a docstring, on one line."""
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split())


def table(head: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def escape(text: str) -> str:
    """Keep Markdown from reading a product as emphasis, or a placeholder as a tag. Code stays as it is."""
    return re.sub(r"(?m)(^    .*$|`[^`]*`)|([*<])", lambda found: found[1] or "\\" + found[2], text)


def render_docstring(item: object, heading: str) -> str:
    """Return a docstring of NumPy's form as Markdown. `heading` is the format of the titles of its sections."""
    opening, *sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "")
    blocks = [_prose(opening)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        blocks += [heading.format(title), _definitions(body) if title in LISTS else _prose(body)]
    return "\n\n".join(blocks)


def _prose(text: str) -> str:
    paragraphs = re.split(r"\n\n+", text.replace("::\n", ":\n").strip("\n"))
    return "\n\n".join(f"```pycon\n{part}\n```" if part.startswith(">>>") else escape(part) for part in paragraphs)


def _definitions(text: str) -> str:
    entries = re.findall(r"(?m)^(\S.*)\n?((?:(?: +.*)?\n?)*)", text)
    meanings = [(term, escape(" ".join(meaning.split()))) for term, meaning in entries]
    return "\n\n".join(f"`{term}`\n: {meaning}" if meaning else escape(term) for term, meaning in meanings)


def _value(item: object) -> str:
    if isinstance(item, fs.Part):
        return f"`{type(item).__name__}()`"
    if callable(item) or item is None:
        return ""
    return f"{item:.6g}" if isinstance(item, float) else f"`{item!r}`"


def _field_row(name: str, field: object) -> list[str]:
    kind = next(base.__name__.lower() for base in type(field).__mro__ if base.__name__ in fs.__all__ or base is object)
    unit = getattr(field, "unit", None) or ""
    if isinstance(field, fs.Species | fs.Gas):
        contents = [f"{key} {_value(item) or 'derived'}" for key, item in field.contents.items() if item]
        kind = "particulate" if getattr(field, "particulate", False) else kind
        return [f"`{name}`", kind, "", unit, ", ".join(contents), escape(field.doc)]
    allowed = [f"`{choice!r}`" for choice in getattr(field, "choices", ())]
    allowed += filter(None, [field.domain.describe()]) if hasattr(field, "domain") else []
    default = _value(field.default) if field.argument or isinstance(field, fs.Condition) else ""
    if isinstance(field, fs.Parameter) and field.default is None:
        default = "optional" if field.optional else "required"
    return [f"`{name}`", kind, default, unit, ", ".join(allowed), escape(field.doc)]


def _stoichiometry(kind: type[fs.Medium]) -> Iterator[str]:
    """Yield a medium's process matrix at its default parameters, with the species that each process changes."""
    if any(argument.default is argument.empty for argument in _named_arguments(kind)):
        return
    matrix = kind().matrix()
    rows = [
        [process, ", ".join(f"{name}&nbsp;{value:+.4g}" for name, value in row.items() if abs(value) > 1e-12)]
        for process, row in matrix.iterrows()
    ]
    if rows:
        yield "## Processes"
        yield table(["Process", "Coefficients at the default parameters"], rows)


def _named_arguments(call: Callable) -> list[inspect.Parameter]:
    arguments = inspect.signature(call).parameters.values()
    return [item for item in arguments if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD)]


class _Elided:
    def __repr__(self) -> str:
        return "..."


def _signature(call: Callable) -> str:
    """Return the arguments of a call with their defaults. The docstring says what each takes."""
    arguments = []
    for item in inspect.signature(call).parameters.values():
        shown = repr(item.default)
        elided = item.default is not item.empty and (len(shown) > LONGEST_DEFAULT or shown.startswith("<"))
        if item.name != "self":
            arguments.append(item.replace(annotation=item.empty, default=_Elided() if elided else item.default))
    return str(inspect.Signature(arguments, __validate_parameters__=False))


def _entry(role: str, declaration: str, module: str, body: str = "") -> str:
    """Return the directive by which Sphinx shows a name, and finds it in a search."""
    return f"````{{py:{role}}} {declaration}\n:module: {module}\n:no-contents-entry:\n\n{body}\n````"


def _members(kind: type) -> Iterator[tuple[str, object]]:
    """Yield the documented methods and properties of a class, but for those that a public base class explains."""
    public_bases = [base for base in kind.__mro__[1:] if id(base) in addresses()]
    for name, member in inspect.getmembers(kind):
        is_property = isinstance(member, property | cached_property)
        is_ours = (getattr(member, "__module__", None) or "").startswith(("flowsheet", "components"))
        is_new = not name.startswith("_") and not any(hasattr(base, name) for base in public_bases)
        if is_new and (is_property or (inspect.isroutine(member) and is_ours)) and member.__doc__:
            yield name, member


def class_page(kind: type, module: str) -> str:
    """Return the page of a class: its docstring, its fields and its methods, and for a part of the library its code."""
    name = kind.__name__
    fields = getattr(kind, "_declared", None)
    takes_arguments = inspect.isfunction(kind.__init__) and not fields
    blocks = [f"# {name}", _entry("class", name + (_signature(kind) if takes_arguments else ""), module)]
    if bases := [base for base in kind.__bases__ if id(base) in addresses()]:
        blocks.append("Based on " + ", ".join(f"[{base.__name__}]({addresses()[id(base)]})" for base in bases) + ".")
    described = render_docstring(kind, "## {}")
    blocks.append(described.replace("\n## Notes\n", "\n## Equations and assumptions\n") if fields else described)
    if fields:
        head = ["Name", "Kind", "Default", "Unit", "Range or contents", "Meaning"]
        blocks += ["## Fields", table(head, (_field_row(*field) for field in fields.items()))]
    if module != "flowsheet" and issubclass(kind, fs.Medium):
        blocks += _stoichiometry(kind)
    for label, member in _members(kind):
        role, arguments = ("method", _signature(member)) if inspect.isroutine(member) else ("property", "")
        blocks += [
            f"## {label}",
            _entry(role, f"{name}.{label}{arguments}", module, render_docstring(member, "**{}**")),
        ]
    if module != "flowsheet" and fields:
        code = re.sub(r'(?s)\n    """.*?"""\n', "", inspect.getsource(kind), count=1)
        blocks += ["## Code", f"From `{_source_file(kind)}`.", f"```python\n{textwrap.dedent(code)}```"]
    return "\n\n".join(blocks)


def _source_file(item: type) -> str:
    return item.__module__.replace(".", "/") + ".py"


@cache
def public_names() -> dict[ModuleType, dict[str, object]]:
    """Return the classes and functions of each public module. A name that two modules offer is left to the first."""
    names = ["flowsheet", "components"]
    for package in (components, components.plants):
        names += [found.name for found in pkgutil.iter_modules(package.__path__, package.__name__ + ".")]
    seen = set()
    modules = {}
    for module in map(importlib.import_module, names):
        own = [name for name, item in vars(module).items() if getattr(item, "__module__", None) == module.__name__]
        offered = getattr(module, "__all__", own if module.__name__.startswith("components.plants.") else [])
        items = {name: getattr(module, name) for name in offered if not name.startswith("_")}
        items = {name: item for name, item in items.items() if inspect.isclass(item) or inspect.isfunction(item)}
        items = {name: item for name, item in items.items() if id(item) not in seen and item.__name__ == name}
        seen.update(map(id, items.values()))
        if items:
            modules[module] = items
    return modules


@cache
def addresses() -> dict[int, str]:
    """Return where each public class and function is described, by its `id`. A class has a page of its own."""
    return {
        id(item): f"{module.__name__}.{name}.md" if inspect.isclass(item) else f"{module.__name__}.md#{name}"
        for module, items in public_names().items()
        for name, item in items.items()
    }


def toctree(pages: Iterable[str], caption: str = "") -> str:
    """Return the directive that hangs pages under the present one in the site's menu."""
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["```{toctree}", *options, "", *pages, "```"])


def _module_page(module: ModuleType, items: dict[str, object]) -> str:
    blocks = [f"# {module.__name__}", render_docstring(module, "## {}")]
    classes = {name: item for name, item in items.items() if inspect.isclass(item)}
    if module is components:
        blocks.append("Its classes are listed under [units, laws and media](../docs/components.md).")
    elif classes:
        rows = ([f"[{name}]({addresses()[id(item)]})", escape(summary(item))] for name, item in classes.items())
        blocks += [table(["Class", "What it is"], rows), toctree(addresses()[id(item)] for item in classes.values())]
    for name, item in items.items():
        if name not in classes:
            body = render_docstring(item, "**{}**")
            blocks += [f"## {name}", _entry("function", name + _signature(item), module.__name__, body)]
    return "\n\n".join(blocks)


def pages() -> Iterator[tuple[str, str]]:
    """Yield the file name and the text of each page of the site's folder `reference`."""
    modules = public_names()
    rows = ([f"[{module.__name__}]({module.__name__}.md)", escape(summary(module))] for module in modules)
    opening = "# API\n\nThe examples take `import flowsheet as fs`, and the name that they show, for granted."
    menu = toctree(f"{module.__name__}.md" for module in modules)
    yield "index.md", "\n\n".join([opening, table(["Module", "What it holds"], rows), menu])
    for module, items in modules.items():
        yield f"{module.__name__}.md", _module_page(module, items)
        for item in filter(inspect.isclass, items.values()):
            yield addresses()[id(item)], class_page(item, module.__name__)


def page(*, for_site: bool = False) -> str:
    """Return the index of the library. Its links lead to the source or, in the site, to the page of each name."""
    topics = {title: {} for title in TOPICS.values()}
    for kind in sorted(filter(inspect.isclass, public_names()[components].values()), key=lambda kind: kind.__name__):
        folder = kind.__module__.split(".")[1]
        target = f"../reference/{addresses()[id(kind)]}" if for_site else f"../{_source_file(kind)}"
        topics.setdefault(TOPICS.get(folder, folder.capitalize()), {})[target, kind.__name__] = escape(summary(kind))
    blocks = [INDEX.strip()]
    for title, entries in topics.items():
        rows = ([f"[{name}]({target})", text] for (target, name), text in entries.items())
        blocks += [f"## {title}", table(["Name", "What it is"], rows)]
    if for_site:
        blocks.append(toctree(target for entries in topics.values() for target, _ in entries))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    (ROOT / "docs/components.md").write_text(page(), encoding="utf-8")
