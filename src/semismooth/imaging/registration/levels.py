"""The way from the coarsest pair of images to the finest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...result import Array, Status
from .affine import AffinePoint
from .alpha import AlphaRule
from .choice import DistanceChoice
from .distances import ImageDistance
from .edges import FIRM, edge_agreement
from .energy import DeformedPoint
from .grid import CellGrid
from .mesh_solver import MeshSolver, RelayedRun
from .prealign import NEARLY_ALL, AffineFit
from .pyramid import ImagePair
from .regularizers import DiffusionRegularizer
from .state import MeshState

_FEWEST_CELLS = 12, 32, 24  # along an axis of a mesh, after each halving
_AFFINE_UP_TO = {2: 5_000, 3: 20_000}  # pixels; beyond, a deformation refines the start as fast
# Not so if the affine map explains nearly all, or so little that the deformation will be stiff.
_HARDLY = 0.6  # the share unexplained
_FURTHER = 16  # times the pixels
_KEPT = 0.9  # of the edges' evidence, whose optimum is never quite that of a distance


class FoundMap(NamedTuple):
    status: Status
    residual: float
    state: MeshState
    distance: ImageDistance
    regularizer: DiffusionRegularizer | None = None


@dataclass
class CoarseToFine:
    solver: MeshSolver
    choice: DistanceChoice

    def sharpened(self, pairs: Sequence[ImagePair], fit: AffineFit, kind: str) -> AffineFit:
        """An affine start, refined for as long as that is worth its time.

        An outline that only one image has, such as a scalp, can draw the fit off all the edges that
        were in place. Such a fit is dropped.
        """
        for pair in pairs:
            is_worthwhile = not NEARLY_ALL < fit.unexplained < _HARDLY
            if pair.size > _AFFINE_UP_TO[pair.grid.ndim] * (_FURTHER if is_worthwhile else 1):
                break
            distance = self.choice.distance(
                pair, fit.map.corners(pair.grid), is_final=False, is_affine=True
            )
            refined = fit.refined(distance, kind, self.solver.run)
            if _KEPT * fit.evidence(pair) <= max(refined.evidence(pair), FIRM):
                fit = refined
        return fit

    def linear(self, pairs: Sequence[ImagePair], fit: AffineFit, kind: str) -> FoundMap:
        """The best affine map of this kind."""
        solver, grid = self.solver, pairs[-1].grid
        for pair in pairs:
            distance = self.choice.distance(
                pair, fit.map.corners(grid), is_final=pair is pairs[-1], is_affine=True
            )
            if pair is not pairs[-1]:
                fit = fit.refined(distance, kind, solver.run)
        distance = self.choice.for_subpixels(distance, fit.map.corners(grid))
        misfit = AffineFit.at(fit.map).misfit(distance, kind)  # the prior now holds it here
        status, point, residual = misfit.minimize(
            RelayedRun(
                solver,
                solver.run.tol,
                solver.run.max_iter,
                lambda x: solver.in_pixels(misfit.mesh, misfit.at(x).u),
                distance.unit / grid.size,
            )
        )
        assert isinstance(point, AffinePoint)
        return FoundMap(status, residual, MeshState.of(point.map, grid), distance)

    def deformable(
        self,
        pairs: Sequence[ImagePair],
        start: MeshState,
        alpha: AlphaRule,
        *,
        every_pixel: bool,
    ) -> FoundMap:
        """Solve for each pair from the solution for the one before.

        With `every_pixel`, each pixel is a cell of the mesh.
        """
        found: FoundMap | None = None
        if len(pairs) == 1 and alpha.given is None:
            pairs = [*pairs, *pairs]  # only a first solve tells how well the images can agree
        for level, pair in enumerate(pairs, 1):
            is_first, is_final = found is None, level == len(pairs)
            if self.solver.stopped and not is_final:
                continue
            state = start if found is None else _better(found.state, start, pair)
            distance = self.choice.distance(pair, state.u, is_final=is_final)
            state = state.on(pair.grid if every_pixel else _mesh_for(distance))
            if found is not None:
                if distance.name != found.distance.name:
                    state = replace(state, multipliers=None)  # they have the other one's units
                if last := self._without_noise(distance, found.distance.pair, state.u):
                    state = state.on(pairs[-1].grid) if every_pixel else found.state
                    return self._on_mesh(last, state, alpha, is_first=False, is_final=True)
            found = self._on_mesh(distance, state, alpha, is_first=is_first, is_final=is_final)
        assert found is not None
        return found

    def _without_noise(
        self, finer: ImageDistance, pair: ImagePair, u: Array
    ) -> ImageDistance | None:
        """The distance on this coarser pair, if the finer one adds little but noise.

        For that noise, alpha would flatten the map.
        """
        is_optional = self.choice.is_automatic and finer.pair.size > self.choice.sample.size
        if not (is_optional and finer.sees_noise(u)):
            return None
        coarser = type(finer)(pair, u)
        # Pixels of half the size place an edge four times as well, for the same odds.
        is_better = 4 * coarser.odds(u) < finer.odds(u) and not coarser.sees_noise(u)
        return coarser if is_better else None

    def _on_mesh(
        self,
        distance: ImageDistance,
        state: MeshState,
        alpha: AlphaRule,
        *,
        is_first: bool,
        is_final: bool,
    ) -> FoundMap:
        """Solve, and again with a larger alpha for as long as cells end crushed."""
        solver, state = self.solver, replace(state)
        is_between = not (is_first or is_final) and solver.mask is None
        alpha.adapt(distance, state.u)
        while True:
            regularizer = alpha.regularizer(state.grid, is_between=is_between)
            status, point, residual = solver.solve(
                distance, regularizer, state, is_final=is_final, may_stiffen=alpha.can_stiffen
            )
            assert isinstance(point, DeformedPoint)
            state.u = point.u
            if solver.stopped or not (point.is_crushed and alpha.can_stiffen):
                return FoundMap(status, residual, state, distance, regularizer)
            alpha.stiffen()
            point.release()


def _mesh_for(distance: ImageDistance) -> CellGrid:
    """Cells of up to four pixels each way, or eight for features that a filter has blurred.

    A map that bends faster only follows the noise.
    """
    grid = distance.grid
    for fewest in _FEWEST_CELLS[: 2 + distance.is_filtered]:
        grid = grid.coarser(fewest) or grid
    return grid


def _better(solved: MeshState, start: MeshState, pair: ImagePair) -> MeshState:
    """If the start was right, the blurred images of the coarse levels only harmed it."""
    now, before = (edge_agreement(pair, state.u).evidence for state in (solved, start))
    return start if before > max(now, FIRM) else solved  # noisy edges tell nothing
