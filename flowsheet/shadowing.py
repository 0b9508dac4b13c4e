"""Noticing that a user's own components.py hides the library's package of that name."""

import importlib.util
from pathlib import Path


def describe_shadowing() -> str | None:
    """Return the cause and the cure if `import components` finds something else than the library, or else None."""
    try:
        spec = importlib.util.find_spec("components")
    except ValueError:  # A module of that name was made by hand, and has no file.
        return None
    if spec is None or spec.origin is None:
        return None
    found = Path(spec.origin)
    if found.name == "__init__.py":
        found = found.parent
        if (found / "plants" / "bsm1.py").exists():
            return None
    return (
        f"{found} hides flowsheet's library of units, which is also called components, so Tank, ASM1 and the "
        f"ready-made plants cannot be imported. Rename it, as to my_{found.name}, and import your own units from that."
    )
