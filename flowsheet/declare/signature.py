"""The signature of a part's constructor, which `help` and editors show, made from its declared fields."""

import inspect
from collections.abc import Mapping

from flowsheet.declare.fields import Field, Parameter, State

_Argument = inspect.Parameter


class _Declared:
    """Stands for a default that is no plain value, such as a start that follows from other fields."""

    def __repr__(self) -> str:
        return "<as declared>"


class ConstructorSignature:
    """The `__signature__` of a class of parts. Instances have none, so one that is callable shows that of its call."""

    def __get__(self, part: object, owner: type) -> inspect.Signature:
        if part is not None:
            raise AttributeError("__signature__")
        own = list(inspect.signature(vars(_constructing(owner))["__init__"]).parameters.values())[1:]
        kinds = {argument.kind for argument in own}
        named = [argument for argument in own if argument.kind not in (_Argument.VAR_POSITIONAL, _Argument.VAR_KEYWORD)]
        if _Argument.VAR_KEYWORD not in kinds:
            return inspect.Signature(own)
        fields: Mapping[str, Field] = vars(owner).get("_declared", {})
        taken = {argument.name for argument in named}
        for name, field in fields.items():
            if name not in taken and (field.argument or isinstance(field, State)):
                by_position = field.argument and _Argument.VAR_POSITIONAL in kinds
                kind = _Argument.POSITIONAL_OR_KEYWORD if by_position else _Argument.KEYWORD_ONLY
                named.append(_Argument(name, kind, default=_default(field)))
        return inspect.Signature(sorted(named, key=lambda argument: argument.kind), __validate_parameters__=False)


def _constructing(owner: type) -> type:
    """Return the class whose `__init__` constructs an instance of `owner`."""
    return next(base for base in owner.__mro__ if "__init__" in vars(base))


def _default(field: Field) -> object:
    if isinstance(field, Parameter) and field.default is None and not field.optional:
        return _Argument.empty
    if isinstance(field, State) and not isinstance(field.default, int | float):
        return _Declared()
    return field.default
