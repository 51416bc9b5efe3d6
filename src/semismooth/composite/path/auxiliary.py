"""Two programs that can always be solved, and that find the rays of one that cannot."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..._types import Sparse
from ...functions.smoothing import KIND, LOWER, OFFSET, SOFTNESS, UPPER, RowKind, rows
from ...result import Array
from .program import Program


def least_violation(program: Program) -> Program:
    """Minimise the squared distance from the constraints. Its duals contradict each other."""
    table, (hessian, matrix) = program.rows.copy(), _blocks(program)
    is_free = np.isinf(table[:, UPPER]) & (table[:, SOFTNESS] == 0)
    is_constraint = (table[:, KIND] <= RowKind.BALL) | is_free
    table[~is_constraint] = rows(RowKind.SUPPORT, 1, 0.0, 0.0)
    softened = _program(0 * hessian, 0 * program.cost, matrix, table, program.balls)
    softened.rows[:, SOFTNESS] = 1
    return softened


def falling_unknowns(program: Program) -> Array:
    """Those that the cost acts on, and that no curvature of their own holds."""
    unknowns = np.flatnonzero(program.cost)
    if not program.is_separable:
        return unknowns
    starts, indices, _ = program.matrix
    is_curved = (starts[unknowns] < starts[unknowns + 1]) & (indices[starts[unknowns]] == unknowns)
    return unknowns[~is_curved]


def steepest_ray(program: Program) -> Program:
    """Minimise ``|d|^2 / 2`` plus the objective's slope far out along d. Without a ray, d is 0."""
    table, (hessian, matrix) = program.rows.copy(), _blocks(program)
    is_set, limits = table[:, KIND] <= RowKind.BALL, table[:, LOWER : UPPER + 1]
    limits[is_set[:, None] & np.isfinite(limits)] = 0
    table[table[:, KIND] > RowKind.NORM, KIND] = RowKind.SUPPORT
    table[:, [OFFSET, SOFTNESS]] = 0
    curved = hessian[np.flatnonzero(np.diff(hessian.indptr))]
    table = np.r_[table, rows(RowKind.SUPPORT, curved.shape[0], -math.inf, math.inf)]
    identity = sparse.eye_array(program.cost.size)
    return _program(identity, program.cost, sparse.vstack([matrix, curved]), table, program.balls)


def _blocks(program: Program) -> tuple[Sparse, Sparse]:
    """P and A."""
    starts, indices, values = program.matrix
    unknowns, size, count = program.cost.size, starts.size - 1, starts[-1]
    whole = sparse.csr_array((values[:count], indices[:count], starts), (size, size))
    return whole[:unknowns, :unknowns], whole[unknowns:, :unknowns]


def _program(
    hessian: Sparse, cost: Array, matrix: Sparse, table: Array, balls: tuple[Array, Array]
) -> Program:
    blocks = [(0, 0, hessian), (cost.size, 0, matrix)]
    return Program.from_blocks(blocks, cost, table, balls, is_separable=True)
