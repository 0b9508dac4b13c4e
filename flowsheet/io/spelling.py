"""Names as other people spell them."""

import re
import unicodedata
from collections.abc import Iterable

_FLOW = re.compile(
    r"(?:in(?:fluent|let)?|feed)?(?:q|flow(?:rate)?|discharge)(?:in|inf|influent|0)?|durchfluss|zufluss|debit|caudal"
)


def fold(name: str) -> str:
    """A name without case, accents, blanks and joining marks: `S_NH`, `SNH` and `s nh` fold alike."""
    return re.sub(r"[\s_.,{}$\\\u0300-\u036f-]", "", unicodedata.normalize("NFKD", name).casefold())


def is_flow(name: str) -> bool:
    """Whether this is a usual name for a stream's flow."""
    return _FLOW.fullmatch(fold(name)) is not None


def matches(name: str, known: Iterable[str]) -> list[str]:
    """The known names that `name` may stand for. The exact one stands alone."""
    choices = list(known)
    if name in choices:
        return [name]
    folded = fold(name)
    return [choice for choice in choices if fold(choice) == folded] or [
        choice for choice in choices if choice == "flow" and is_flow(name)
    ]
