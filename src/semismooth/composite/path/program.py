"""A problem as a quadratic plus rows with barriers, in units in which its entries are near 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ... import linalg
from ..._core import path_assemble, path_scale
from ..._types import Matrix
from ...functions.magnitudes import absolute_product, stored
from ...functions.smoothing import LOWER, OFFSET, UPPER, Smoothing
from ...linalg.quasidefinite import Compressed
from ...operators.adapter import Linear, add_diagonal, to_array
from ...result import Array
from ..problem import Problem
from ..term import Term

NEGLIGIBLE = 1e-10
"""Public programs have bounds up to this size that are 0 with a rounding error."""
_AVERAGING_SWEEPS = 10  # units that are 1e16 apart need as many to even out along a sparse pattern
_BALANCING_SWEEPS = 3  # more save no steps
_FEW = 100  # unknowns, up to which a dense factorisation is the quickest
_CONVEXITY_SLACK = 1e-4  # of the diagonal: Hessians come rounded to a few digits


class TermSection(NamedTuple):
    """A term's part of a program."""

    term: Term
    smoothing: Smoothing
    own: slice
    """Its own unknowns, in a point."""
    duals: slice
    """The duals of its rows, in a point."""


_Block = tuple[int, int, "Matrix | int"]
"""A top row, a left column, and a matrix or the order of an identity."""


@dataclass
class Program:
    """``min u'P u / 2 + <cost, u> + the rows at A u``. A point lists u and then the rows' duals."""

    matrix: Compressed
    """``[P A'; A 0]``."""
    middles: Array
    """Where each of its rows is through with P."""
    cost: Array
    rows: Array
    """A table, as functions/smoothing.py has it."""
    balls: tuple[Array, Array]
    is_separable: bool
    """Whether P is diagonal."""

    @classmethod
    def from_blocks(
        cls,
        blocks: list[_Block],
        cost: Array,
        rows: Array,
        balls: tuple[Array, Array],
        *,
        is_separable: bool,
    ) -> Program:
        """From P and then the blocks of A. A ball without a radius becomes plain rows."""
        members, starts = balls
        if members.size and not (has_radius := rows[members, LOWER] < rows[members, UPPER]).all():
            sizes = np.diff(starts)[has_radius[starts[:-1]]]
            balls = members[has_radius], np.append(0, sizes.cumsum())
        builder = path_assemble.SymmetricBuilder(path_assemble.simplify_rows(rows, cost.size))
        _add_blocks(builder, blocks)
        matrix = Compressed(*builder.allocate())
        _add_blocks(builder, [block for block in blocks if block[0] == 0])
        middles = builder.ends()
        _add_blocks(builder, [block for block in blocks if block[0] > 0])
        return cls(matrix, middles, cost, rows, balls, is_separable)


class LiftedProblem:
    """A problem's program, and the way between their points."""

    def __init__(self, problem: Problem, smoothings: list[Smoothing]) -> None:
        self.problem = problem
        self.sections = _lay_out(problem, smoothings)
        self.program, self.constant = _assemble(problem, self.sections)
        sizes = np.abs(self.program.cost)
        self.is_costless = sizes <= NEGLIGIBLE * min(sizes.max(), 1.0)
        scaling = path_scale.Equilibration(self.program, NEGLIGIBLE)
        scaling.average(_AVERAGING_SWEEPS)
        scaling.balance(_BALANCING_SWEEPS)
        self.units, self.height = scaling.apply()

    def objective(self, value: float) -> float:
        """The problem's objective from the program's."""
        return self.height * value + self.constant

    def lift(self, x: Array, subgradients: list[Array]) -> Array:
        """The point for x, and a subgradient of each term that is not smooth."""
        point = np.empty(self.units.size)
        point[: x.size] = x
        for (term, smoothing, own, duals), v in zip(self.sections, subgradients, strict=True):
            if len(smoothing.rows):
                z = term.argument(x)
                point[own], point[duals] = smoothing.lift(
                    z, term.tangent(z).v if term.is_smooth else v
                )
        return point / self.units

    def lower(self, point: Array) -> tuple[Array, list[Array]]:
        """x, and the part of each term's subgradient that comes from its rows."""
        point, subgradients = point * self.units, []
        for term, smoothing, _, duals in self.sections:
            v = point[duals] if smoothing.outer is None else smoothing.outer.adjoint(point[duals])
            subgradients.append(v[: term.b.size] if v.size else np.zeros(term.b.size))
        return point[: self.problem.size], subgradients


def smoothings_of(problem: Problem) -> list[Smoothing] | None:
    """None unless every function has a smoothing, and every operator is stored."""
    smoothings = []
    for term in problem.terms:
        smoothing = term.smoothing()
        if smoothing is None or any(stored(part) is None for part in _maps(term, smoothing)):
            return None
        smoothings.append(smoothing)
    return smoothings


def stored_entries(problem: Problem, smoothings: list[Smoothing]) -> int:
    """About how many entries the program's P and A have."""
    parts = zip(problem.terms, smoothings, strict=True)
    return sum(term.b.size + sum(_matrix(m).size for m in _maps(term, s)) for term, s in parts)


def _matrix(linear: Linear) -> Matrix:
    matrix = stored(linear)
    assert matrix is not None
    return matrix


def _maps(term: Term, smoothing: Smoothing) -> list[Linear]:
    return [part for part in (term.linear, smoothing.outer, smoothing.hessian) if part is not None]


def _lay_out(problem: Problem, smoothings: list[Smoothing]) -> list[TermSection]:
    counts = [
        0 if smoothing.outer is None else smoothing.outer.shape[1] - term.b.size
        for term, smoothing in zip(problem.terms, smoothings, strict=True)
    ]
    sections, column, row = [], problem.size, problem.size + sum(counts)
    for term, smoothing, count in zip(problem.terms, smoothings, counts, strict=True):
        own, duals = slice(column, column + count), slice(row, row + len(smoothing.rows))
        sections.append(TermSection(term, smoothing, own, duals))
        column, row = own.stop, duals.stop
    return sections


def _assemble(problem: Problem, sections: list[TermSection]) -> tuple[Program, float]:
    """The program, and the constant that its objective lacks."""
    unknowns, constant = sections[-1].own.stop, 0.0
    cost, hessians, is_separable = np.zeros(unknowns), [], True
    cost[: problem.size] = problem.cost
    blocks: list[_Block] = []
    for section in sections:
        term, smoothing = section[:2]
        if smoothing.hessian is not None:
            assert smoothing.slope is not None
            hessian, slope = _matrix(smoothing.hessian), smoothing.slope
            is_diagonal = _is_diagonal(hessian)
            is_separable &= is_diagonal and term.linear is None
            if not is_diagonal:
                _require_convex(term.name, hessian)
            if term.b.any():
                slope = slope - hessian @ term.b
                constant -= float((slope + smoothing.slope) @ term.b) / 2
            inner = None if term.linear is None else _matrix(term.linear)
            hessians.append(hessian if inner is None else inner.T @ (hessian @ inner))
            cost[: problem.size] += term.adjoint(slope)
        if len(smoothing.rows):
            blocks += _row_blocks(section)
    if hessians:
        blocks.insert(0, (0, 0, sum(hessians[1:], hessians[0])))
    rows = np.concatenate([section.smoothing.rows for section in sections])
    balls = _balls(sections, unknowns)
    return Program.from_blocks(blocks, cost, rows, balls, is_separable=is_separable), constant


def _is_diagonal(matrix: Matrix) -> bool:
    entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
    return bool(np.count_nonzero(entries) == np.count_nonzero(matrix.diagonal()))


def _row_blocks(section: TermSection) -> list[_Block]:
    """The blocks of a term's rows. Its offset b moves into their table."""
    term, smoothing, own, duals = section
    inner = None if term.linear is None else _matrix(term.linear)
    if smoothing.outer is None:
        smoothing.rows[:, OFFSET] += term.b
        return [(duals.start, 0, term.b.size if inner is None else inner)]
    outer, blocks = _matrix(smoothing.outer), []
    if own.stop > own.start:
        blocks, outer = [(duals.start, own.start, outer[:, term.b.size :])], outer[:, : term.b.size]
    if term.b.any():
        smoothing.rows[:, OFFSET] += outer @ term.b
    return [(duals.start, 0, outer if inner is None else outer @ inner), *blocks]


def _add_blocks(builder: path_assemble.SymmetricBuilder, blocks: list[_Block]) -> None:
    for top, left, block in blocks:
        if isinstance(block, int):
            builder.add_identity(top, left, block)
        elif isinstance(block, np.ndarray):
            builder.add_dense(top, left, block)
        else:  # a CSC block is its mirror image in CSR
            block = block if block.format in ("csr", "csc") else block.tocsr()
            block = block if block.has_sorted_indices else block.sorted_indices()
            corner = (top, left) if block.format == "csr" else (left, top)
            builder.add_compressed(*corner, block.indptr, block.indices, block.data)


def _balls(sections: list[TermSection], unknowns: int) -> tuple[Array, Array]:
    members, starts = np.empty(0, np.intp), np.zeros(1, np.intp)
    for _, smoothing, _, duals in sections:
        if smoothing.balls is not None:
            starts = np.append(starts, members.size + smoothing.balls[1][1:])
            members = np.append(members, smoothing.balls[0] + (duals.start - unknowns))
    return members, starts


def _require_convex(name: str, hessian: Matrix) -> None:
    """The path would end at a saddle as readily as at a minimum."""
    entries = hessian.diagonal()
    shift = _CONVEXITY_SLACK * entries + 1e-14 * entries.max()
    if isinstance(hessian, np.ndarray) or len(entries) <= _FEW:
        shifted = add_diagonal(to_array(hessian), shift).T
        is_convex = not lapack.dpotrf(shifted, clean=False, overwrite_a=True)[1]
    else:
        is_dominant = (
            absolute_product(hessian, np.ones(len(entries))) <= 2 * entries + shift
        ).all()
        is_convex = is_dominant or _has_cholesky_factor(add_diagonal(hessian, shift))
    if not is_convex:
        raise ValueError(f"{name} is not convex: its Hessian is indefinite")


def _has_cholesky_factor(matrix: Matrix) -> bool:
    try:
        linalg.factorize(matrix)
    except linalg.NotPositiveDefinite:
        return False
    return True
