"""The simplest functions of the unknowns that the measurements do fix."""

import contextlib
import itertools
import operator
from collections.abc import Iterator

from sympy import Expr
from sympy.polys.fields import FracElement
from sympy.polys.rings import PolyElement

from flowsheet.studies.identifiability.linear import Linear, guarded
from flowsheet.studies.identifiability.modular import Span, value_and_gradient
from flowsheet.studies.identifiability.question import NoProof
from flowsheet.studies.identifiability.transfer import transfer_of


def combinations(linear: Linear, seen: Span, point: list[int]) -> list[Expr]:
    """Independent sympy expressions whose gradients lie in `seen`: as many as its rank, unless the algebra gives up."""
    chosen = Span()
    found = []
    with contextlib.suppress(NoProof):
        for candidate in _candidates(linear):
            linear.clock.check()
            if len(chosen) == len(seen):
                break
            gradient = value_and_gradient(candidate, point)[1]
            if not seen.remainder(gradient).any() and chosen.add(gradient):
                found.append(_bare(candidate.numer) / _bare(candidate.denom))
    return found


def _candidates(linear: Linear) -> Iterator[FracElement]:
    unknowns = linear.field.gens[:-1]
    yield from unknowns
    for operation in (operator.add, operator.truediv, operator.mul, operator.sub):
        yield from itertools.starmap(operation, itertools.combinations(unknowns, 2))
    coefficients = list(dict.fromkeys(filter(None, transfer_of(linear).coefficients)))
    ratios = []
    with contextlib.suppress(NoProof):
        for left, right in itertools.combinations(coefficients, 2):
            ratios.append(guarded(operator.truediv, left, right))
    yield from sorted(coefficients + ratios, key=_length)


def _length(function: FracElement) -> int:
    return sum(1 + sum(powers) for part in (function.numer, function.denom) for powers in part)


def _bare(polynomial: PolyElement) -> Expr:
    """Without the constant factor, which the known values bring in."""
    primitive = polynomial.primitive()[1]
    return (primitive if primitive.LC > 0 else -primitive).as_expr()
