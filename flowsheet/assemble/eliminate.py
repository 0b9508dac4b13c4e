"""Solving for every unknown that has an explicit form, and leaving the rest to the integrator."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, cast

import casadi as ca
import numpy as np

from flowsheet.assemble.slacks import MOST_SLACKS, solve_slacks
from flowsheet.assemble.structure import Structure, incidence_matrix, rows_of
from flowsheet.errors import FlowsheetError
from flowsheet.typing import IndexArray

_SUMS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN}


@dataclass
class Reduction:
    """Unknowns with their definitions, each reading only earlier ones, and those that remain, with their equations."""

    solved: list[int]
    definitions: Any
    remaining: list[int]
    residuals: ca.SX
    rows: list[int]


def eliminate(structure: Structure) -> Reduction:
    """Go through the sorted blocks, and solve each as far as it can be solved."""
    return _Eliminator(structure).reduction


def linear(expressions: Any, unknowns: ca.SX, jointly: bool = False) -> np.ndarray:
    """For each expression, whether it is linear in its own unknown or, `jointly`, in all of them at once.

    Derivatives cannot tell: that of `x + sign(x)` is constant. So this follows the operations themselves.
    """
    function = ca.Function("walk", [unknowns], [ca.densify(expressions)], {"allow_free": True})
    work: dict[int, tuple[int, int]] = {}  # For each register, bit masks: what it reads, and what nonlinearly.
    verdicts = np.ones(expressions.numel(), dtype=bool)
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        inputs = function.instruction_input(step)
        outputs = function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            verdicts[outputs[1]] = not work[inputs[0]][1] >> (0 if jointly else outputs[1]) & 1
            continue
        reads = bends = 0
        if operation == ca.OP_INPUT:
            reads = 1 if jointly else 1 << inputs[1]
        elif operation not in (ca.OP_CONST, ca.OP_PARAMETER):
            operands = [work[register] for register in inputs]
            for operand_reads, operand_bends in operands:
                reads = reads | operand_reads
                bends = bends | operand_bends
            if operation == ca.OP_MUL:
                bends |= operands[0][0] & operands[1][0]
            elif operation in (ca.OP_DIV, ca.OP_IF_ELSE_ZERO):
                bends |= operands[1 if operation == ca.OP_DIV else 0][0]
            elif operation not in _SUMS:
                bends = reads
        work |= dict.fromkeys(outputs, (reads, bends))
    return verdicts


class _Eliminator:
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.left, self.right = structure.sides
        self.definitions = ca.SX.zeros(len(structure.places))
        self.iterated = np.isin(structure.places, list(structure.flat.table.iterated))
        self.slack = np.isin(structure.places, list(structure.flat.table.slacks))
        self.bare = [self._bare(side) for side in (0, 1)]
        blocks = structure.blocks()
        singles = np.array([block[0] for block in blocks if len(block) == 1], dtype=int)
        kept = self.iterated[structure.match[singles]]
        implicit = self._solve_singles(np.sort(singles[~kept])) | set(singles[kept].tolist())

        solved: list[int] = []
        remaining: list[int] = []
        rows: list[int] = []
        matched = structure.match.tolist()
        for block in blocks:
            if len(block) > 1:
                defined, tears, leftover = self._solve_loop(block)
                solved += defined
                remaining += tears
                rows += leftover
            elif block[0] in implicit:
                remaining.append(matched[block[0]])
                rows.append(int(block[0]))
            else:
                solved.append(matched[block[0]])
        self.reduction = Reduction(solved, rows_of(self.definitions, solved), remaining, self._residuals(rows), rows)

    def _residuals(self, rows: IndexArray | list[int]) -> ca.SX:
        return rows_of(self.left, rows) - rows_of(self.right, rows)

    def _bare(self, side: int) -> np.ndarray:
        """For each equation, the unknown that stands alone on this side and is absent from the other, or -1."""
        here = self.structure.patterns[side]
        there = self.structure.patterns[1 - side]
        bare = np.full(here.shape[0], -1)
        candidates = np.flatnonzero(np.diff(here.indptr) == 1)
        if len(candidates):
            elements = cast(list[ca.SX], rows_of(self.structure.sides[side], candidates).elements())
            candidates = candidates[[element.is_symbolic() for element in elements]]
        if len(candidates):
            columns = here.indices[here.indptr[candidates]]
            alone = ~there[candidates, columns]
            bare[candidates[alone]] = columns[alone]
        return bare

    def _define(self, columns: IndexArray | list[int], values: ca.SX) -> None:
        if len(columns):
            self.definitions[np.asarray(columns).tolist()] = ca.densify(values)

    def _solve_singles(self, rows: np.ndarray) -> set[int]:
        """Define the unknown of each equation that is linear in it. Return the other equations."""
        structure = self.structure
        for bare, other in zip(self.bare, (self.right, self.left), strict=True):
            direct = bare[rows] == structure.match[rows]
            self._define(structure.match[rows[direct]], rows_of(other, rows[direct]))
            rows = rows[~direct]
        implicit: set[int] = set()
        for _, members in itertools.groupby(rows.tolist(), key=lambda row: structure.equation_of[row]):
            batch = np.array(list(members))
            # A vector equation is solved at once, unless its rows read each other's unknowns.
            apart = structure.incidence[batch][:, structure.match[batch]].nnz == len(batch)
            for part in [batch] if apart else batch[:, None]:
                implicit.update(self._isolate(part, structure.match[part]).tolist())
        return implicit

    def _isolate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        unknowns = rows_of(self.structure.unknowns, columns)
        side = rows_of(self.left, rows)
        other = rows_of(self.right, rows)
        on_left, on_right = (where[rows, columns].any() for where in self.structure.patterns)
        if on_right:
            side, other = (side - other, ca.SX.zeros(len(rows))) if on_left else (other, side)
        solvable = linear(side, unknowns)
        if solvable.any():
            slope = ca.jtimes(side, unknowns, ca.SX.ones(len(rows)))
            values = (other - ca.substitute(side, unknowns, ca.SX.zeros(len(rows)))) / slope
            self._define(columns[solvable], rows_of(values, np.flatnonzero(solvable)))
        return rows[~solvable]

    def _solve_loop(self, rows: np.ndarray) -> tuple[list[int], list[int], list[int]]:
        """Tear a loop open. Return the unknowns that got definitions, those that did not, and their equations."""
        structure = self.structure
        slack_rows = self._slack_rows(rows)
        slacks = [int(max(self.bare[0][row], self.bare[1][row])) for row in slack_rows]
        chain, tears, leftover = self._tear(np.setdiff1d(rows, slack_rows) if slacks else rows, slacks, rows)
        solved, tears, leftover = self._solve_torn(rows, chain, tears, leftover) if tears else (chain, [], [])
        if slacks:
            symbols = rows_of(structure.unknowns, slacks)
            sides = [self.right[row] if self.bare[0][row] >= 0 else self.left[row] for row in slack_rows]
            self._define(slacks, solve_slacks(symbols, self._expand(ca.vertcat(*sides), solved)))
        return slacks + solved, tears, leftover

    def _slack_rows(self, rows: np.ndarray) -> list[int]:
        """Return the equations that define a loop's slacks, if the rest of the loop is linear, and else none."""
        columns = self.structure.match[rows]
        slacks = columns[self.slack[columns]]
        if not 0 < len(slacks) <= MOST_SLACKS or self.iterated[columns].any():
            return []
        own = np.isin(np.maximum(self.bare[0][rows], self.bare[1][rows]), slacks)
        unknowns = rows_of(self.structure.unknowns, columns)
        if own.sum() != len(slacks) or not linear(self._residuals(rows[~own]), unknowns, jointly=True).all():
            return []
        return rows[own].tolist()

    def _expand(self, expressions: ca.SX, columns: list[int]) -> ca.SX:
        """Put the definitions of some unknowns, each of which reads only earlier ones, into expressions."""
        if not columns:
            return expressions
        unknowns = rows_of(self.structure.unknowns, columns)
        return ca.substitute_inplace([unknowns], [rows_of(self.definitions, columns)], [expressions], False)[1][0]

    def _solve_torn(
        self, rows: np.ndarray, chain: list[int], tears: list[int], leftover: list[int]
    ) -> tuple[list[int], list[int], list[int]]:
        """Define the tears of a loop too, if its `leftover` equations are linear in them."""
        structure = self.structure
        torn = rows_of(structure.unknowns, tears)
        residuals = self._expand(self._residuals(leftover), chain)
        vanished = incidence_matrix(residuals, torn).sum(axis=0).min() == 0
        if not vanished and (self.iterated[tears].any() or not linear(residuals, torn, jointly=True).all()):
            return chain, tears, leftover
        matrix = ca.jacobian(residuals, torn)
        if vanished or _singular(matrix):
            raise FlowsheetError(
                f"The loop through {structure.sources(rows)} does not determine {structure.names(tears)}: its "
                "equations repeat or contradict each other. A recycle needs a way out, such as a Splitter."
            )
        constant = -ca.densify(ca.substitute(residuals, torn, ca.SX.zeros(len(tears))))
        if len(tears) <= 3:
            self._define(tears, ca.solve(matrix, constant))
        else:
            self._define(tears, ca.qr_solve(constant, *ca.qr_sparse(matrix, True), False))
        return tears + chain, [], []

    def _tear(self, rows: np.ndarray, slacks: list[int], loop: np.ndarray) -> tuple[list[int], list[int], list[int]]:
        """Order the unknowns of a `loop` by its `rows`, which leave out the equations of the `slacks`."""
        structure = self.structure
        incidence = structure.incidence
        inside = set(structure.match[loop].tolist())
        reads = {
            row: inside.intersection(incidence.indices[incidence.indptr[row] : incidence.indptr[row + 1]].tolist())
            for row in rows.tolist()
        }
        readers = defaultdict(list)
        for row, columns in reads.items():
            for column in columns:
                readers[column].append(row)
        definable = {int(bare[row]) for bare in self.bare for row in reads}
        # Tear first what no equation states outright, then what the user gave a guess for, then what opens most.
        guessed = structure.flat.table.guesses
        ranking = sorted(
            inside,
            key=lambda c: (
                c not in slacks,
                not self.iterated[c],
                c in definable,
                structure.places[c] not in guessed,
                -len(readers[c]),
                c,
            ),
        )
        chain: list[int] = []
        tears: list[int] = []
        for tear in ranking:
            if tear not in inside:
                continue
            inside.remove(tear)
            tears += [] if tear in slacks else [tear]
            known = [tear]
            for column in known:
                for row in readers[column]:
                    reads.get(row, set()).discard(column)
                    if len(reads.get(row, ())) != 1 or (last := next(iter(reads[row]))) not in inside:
                        continue
                    if (
                        last in (self.bare[0][row], self.bare[1][row])
                        and not self.iterated[last]
                        and last not in slacks
                    ):
                        self.definitions[last] = self.right[row] if last == self.bare[0][row] else self.left[row]
                        inside.remove(last)
                        del reads[row]
                        known.append(last)
            chain += known[1:]
        return chain, tears, list(reads)


def _singular(matrix: ca.SX) -> bool:
    """Whether a matrix is singular whatever values its symbols take."""
    if not matrix.is_constant() or matrix.size1() > 200:
        return bool(matrix.sparsity().is_singular())
    return bool(np.linalg.slogdet(ca.evalf(matrix).full()).sign == 0)
