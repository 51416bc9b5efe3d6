import itertools

import numpy as np
import pytest
from scipy import linalg, ndimage

import semismooth as ss
from semismooth.imaging.registration.affine import AffineMap, exponential
from semismooth.imaging.registration.distances import DISTANCES, FittedFields, FittedSquares
from semismooth.imaging.registration.energy import DeformationEnergy
from semismooth.imaging.registration.grid import CellGrid
from semismooth.imaging.registration.prealign import AffineFit
from semismooth.imaging.registration.pyramid import ImagePair
from semismooth.imaging.registration.regularizers import REGULARIZERS
from semismooth.imaging.registration.spline import ImageSpline
from semismooth.imaging.registration.state import MeshState
from semismooth.imaging.registration.systems import (
    FactorizedSystem,
    MultigridSystem,
    SwitchingSystem,
    VolumeRows,
)

GRIDS = [CellGrid((7, 9), [1, 1.5], 1), CellGrid((5, 6, 7), [2, 1, 1.3], 1)]
each_grid = pytest.mark.parametrize("grid", GRIDS, ids=["2d", "3d"])


def random_pair(grid, order=3, missing=None):
    rng, other = np.random.default_rng(0), CellGrid([n + 2 for n in grid.shape], grid.spacing, 1)
    images = rng.random(grid.shape), rng.random(other.shape)
    return ImagePair.of(images, (missing, None), (grid, other), order)


def squares(pair):
    """Of the whole reference."""
    distance = DISTANCES["ssd"](pair, np.zeros(pair.grid.field_shape))
    distance.weigh(np.ones(pair.grid.size, np.float32))
    return distance


def wiggle(grid, size=0.1):
    return size * np.random.default_rng(1).standard_normal(grid.field_shape)


@each_grid
@pytest.mark.parametrize("order", [1, 3])
def test_interpolation_is_scipys(grid, order):
    rng = np.random.default_rng(0)
    image, last = rng.random(grid.shape), np.array(grid.shape)[:, None] - 1
    points = rng.uniform(-0.2, 1.2, (grid.ndim, 500)) * last
    extended = image
    accuracy = 1e-5 if order == 3 and max(grid.shape) >= 5 else 1e-12  # its extension is shorter
    for axis, n in enumerate(grid.shape):
        widths = [(40, 40) if a == axis else (0, 0) for a in range(grid.ndim)]
        extended = np.pad(extended, widths, "reflect", reflect_type="odd" if n >= 5 else "even")
    expected = ndimage.map_coordinates(extended, np.clip(points, 0, last) + 40, order=order)
    np.testing.assert_allclose(
        ImageSpline(image[None], order)(points, 2)[0], expected, atol=accuracy
    )


@each_grid
def test_volumes_are_the_integral_of_the_determinant(grid):
    u, total = wiggle(grid, 0.3), 0
    for gauss in itertools.product(0.5 + np.array([-1, 1]) / 12**0.5, repeat=grid.ndim):
        slopes = []
        for axis in range(grid.ndim):
            part = u
            for a, t in enumerate(gauss):
                low, high = np.delete(part, -1, a + 1), np.delete(part, 0, a + 1)
                part = (high - low) / grid.spacing[a] if a == axis else low + t * (high - low)
            slopes.append(part.reshape(grid.ndim, -1))
        total += np.linalg.det(np.eye(grid.ndim) + np.transpose(slopes)) / 2**grid.ndim
    np.testing.assert_allclose(grid.volumes(u), total, atol=1e-13)


@each_grid
def test_derivative_of_the_volumes(grid):
    chosen = np.arange(0, grid.size, 3)
    assert ss.check_derivatives(
        lambda u: grid.volumes(u)[chosen],
        wiggle(grid),
        jac=lambda u: grid.volume_jacobian(u, chosen),
    )


@each_grid
@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_gradient_of_the_energy(grid, regularizer):
    pair, matrix = random_pair(grid), np.eye(grid.ndim) + 0.05
    u = grid.linear_field(np.diag([-0.8, 0, 0][: grid.ndim]), 0.3) + wiggle(grid, 0.02)
    system = MultigridSystem(REGULARIZERS[regularizer](grid, 0.1), bool)
    energy = DeformationEnergy(DISTANCES["ssd"](pair, u), system, matrix)
    point, direction = energy.at(u.ravel()), 1e-6 * wiggle(grid).ravel()[::-1]
    assert 0 < np.sum(point.volumes < energy.squeezed) < grid.size  # the barrier takes part
    change = energy.at(point.x + direction).value - energy.at(point.x - direction).value
    assert change / 2 == pytest.approx(point.gradient @ direction, rel=1e-5)


@each_grid
@pytest.mark.parametrize("kind", [*DISTANCES.values(), FittedSquares, FittedFields])
@pytest.mark.parametrize(("cells", "order"), [(1, 3), (1, 1), (0.5, 3), (0.01, 3), (2.5, 3)])
def test_gradient_of_each_distance_on_any_mesh(grid, kind, cells, order):
    mesh = grid.reshaped(np.ceil(np.multiply(grid.shape, cells)).astype(int).tolist())
    pair = random_pair(grid, order, np.random.default_rng(3).random(grid.shape) < 0.1)
    u, direction = 0.5 + wiggle(mesh), 1e-6 * wiggle(mesh)[::-1]
    distance = kind(pair, u - 1)
    change = distance.mismatch(u + direction).value - distance.mismatch(u - direction).value
    assert change / 2 == pytest.approx(np.vdot(distance.mismatch(u).forces, direction), rel=1e-4)


@each_grid
def test_pixels_land_where_the_mesh_takes_them(grid):
    mesh, pair = grid.reshaped([3] * grid.ndim), random_pair(grid)
    u, pixels = wiggle(mesh, 1.0), np.indices(grid.shape).reshape(grid.ndim, -1)
    places = (pixels.T + 0.5) * 3 / grid.shape
    moves = np.array([ndimage.map_coordinates(part, places.T, order=1) for part in u])
    np.testing.assert_allclose(
        pair.displaced(u).points(), pixels + moves / grid.spacing[:, None], atol=1e-12
    )


@each_grid
def test_local_correlation_is_a_ridge_regression_in_each_window(grid):
    pair, u = random_pair(grid), wiggle(grid) - 0.3
    distance, total = DISTANCES["lncc"](pair, u, 2), 0
    values, weights = (
        a.reshape(grid.shape) for a in (pair.sample(pair.spline, u), distance.weights)
    )
    radii, root = np.maximum(np.round(2 / grid.spacing), 1).astype(int), distance._ridge**0.5
    for pixel, worth in zip(np.ndindex(grid.shape), distance._known[3], strict=True):
        box = tuple(np.s_[max(i - r, 0) : i + r + 1] for i, r in zip(pixel, radii, strict=True))
        shares = np.sqrt(weights[box].ravel() / weights[box].sum(dtype=float))
        rows = np.vstack([np.column_stack([shares, shares * values[box].ravel()]), [0, root]])
        sides = np.append(shares * pair.reference.values[box].ravel(), root * distance._gain)
        total += worth * np.linalg.lstsq(rows, sides, rcond=None)[1][0] / 2
    assert distance.mismatch(u).value == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("correlation", [0.0, 0.5, -0.9])
def test_mutual_information_of_gaussians_is_linfoots(correlation):
    grid, (one, other) = (
        CellGrid((300, 300), [1, 1], 2),
        np.random.default_rng(0).standard_normal((2, 300, 300)),
    )
    images = one, correlation * one + (1 - correlation**2) ** 0.5 * other
    pair, u = ImagePair.of(images, (None, None), (grid, grid), 3), np.zeros((2, 2, 2))
    assert DISTANCES["mi"](pair, u).unexplained(u) == pytest.approx(1 - correlation**2, abs=0.025)


@each_grid
@pytest.mark.parametrize("kind", ["translation", "rigid", "affine", "isochoric"])
def test_gradient_of_the_affine_misfit(grid, kind):
    start = AffineMap(np.eye(grid.ndim) + 0.02, np.ones(grid.ndim))
    misfit = AffineFit.at(start).misfit(squares(random_pair(grid)), kind)
    x = misfit.domain.start + 0.03
    assert ss.check_derivatives(
        lambda x: misfit.at(x).value, x, jac=lambda x: misfit.at(x).gradient, tol=1e-5
    )


def test_the_exponential_is_scipys():
    logarithms = np.random.default_rng(0).uniform(-2, 2, (20, 3, 3))
    np.testing.assert_allclose(exponential(logarithms), linalg.expm(logarithms), atol=1e-10)


@each_grid
def test_regularizers_on_an_affine_map(grid):
    strain = np.random.default_rng(0).standard_normal((grid.ndim,) * 2)
    u, square = grid.linear_field(strain, 3.0), np.sum(strain**2)
    for name, mean in {
        "diffusion": square,
        "elastic": square + strain.trace() ** 2,
        "curvature": 0,
    }.items():
        total = np.vdot(u, REGULARIZERS[name](grid, 2.0).apply(u))
        assert total / grid.size == pytest.approx(2 * mean, abs=1e-10)


@each_grid
@pytest.mark.parametrize("name", REGULARIZERS)
def test_systems_solve_with_the_gauss_newton_matrix(backend, grid, name):
    pair, regularizer, u = random_pair(grid), REGULARIZERS[name](grid, 12.0), wiggle(grid)
    units = np.eye(u.size).reshape(-1, *u.shape)
    at = [pair.sample(pair.spline, u + 1e-7 * e)[0] for e in (0, *units)]
    J = (at[1:] - at[0]).T * 1e7 * squares(pair).gain
    L = np.array([regularizer.apply(e).ravel() for e in units])
    C = grid.volume_jacobian(u, np.arange(0, grid.size, 2))
    # A pixel's move is damped by the mean squared residual, over the square of a stride.
    strides = np.maximum(pair.moving.grid.lengths / 4 / pair.moving.grid.spacing, 1)[:, None]
    points = [pair.displaced(e).points().reshape(grid.ndim, -1) / strides for e in (0 * u, *units)]
    D = (points[1:] - points[0]).reshape(u.size, -1).T
    damping = 2 * squares(pair).mismatch(u).value / grid.size
    matrix = J.T @ J + damping * D.T @ D + L + 36 * (C.T @ C).toarray()
    rhs = J.T @ np.random.default_rng(2).standard_normal(grid.size)
    exact = np.linalg.solve(matrix, rhs)
    systems = {MultigridSystem(regularizer, bool): 0.5}
    systems |= {FactorizedSystem(regularizer, grid.shape): 1e-2} if grid.ndim == 2 else {}
    for system, accuracy in systems.items():
        system.update(squares(pair).mismatch(u).blocks, [VolumeRows(C, np.full(C.shape[0], 36.0))])
        error = system.solve(rhs) - exact
        assert error @ matrix @ error <= accuracy**2 * (exact @ rhs)


def test_a_factorisation_takes_over_from_slow_iterations():
    grid = CellGrid((24, 24), [1, 1], 1)
    pair, regularizer, u = random_pair(grid), REGULARIZERS["diffusion"](grid, 1e-4), wiggle(grid)
    C = grid.volume_jacobian(u, np.arange(0, grid.size, 3))
    rhs = np.random.default_rng(2).standard_normal(u.size)
    adaptive, direct, steps = (
        SwitchingSystem(regularizer, grid.shape, bool),
        FactorizedSystem(regularizer, grid.shape),
        [],
    )
    for system in (adaptive, adaptive, direct):
        system.update(
            squares(pair).mismatch(u).blocks, [VolumeRows(C, np.geomspace(1, 1e4, C.shape[0]))]
        )
        steps.append(system.solve(rhs))
    assert not np.allclose(steps[0], steps[2]) and np.array_equal(steps[1], steps[2])


def test_a_crushed_cell_does_not_hide_the_rest_of_the_step():
    grid = CellGrid((40, 40), [1, 1], 1)
    image = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(grid.shape), 3)
    pair = ImagePair.of((np.roll(image, 1, 0), image), (None, None), (grid, grid), 3)
    regularizer, u = REGULARIZERS["diffusion"](grid, 1e-2), np.zeros(grid.field_shape)
    u[0, 20, 20:22] = 0.97
    promises = []
    for system in (MultigridSystem(regularizer, bool), FactorizedSystem(regularizer, grid.shape)):
        point = DeformationEnergy(squares(pair), system, np.eye(2)).at(u.ravel())
        promises.append(-point.gauss_newton_step @ point.gradient)
    assert point.is_crushed and promises[0] > 0.8 * promises[1]


def test_a_twisted_cell_does_not_fold_on_the_next_grid():
    fine = CellGrid((16, 16), [1, 1], 1)
    coarse = fine.coarser(4)
    u = np.zeros(coarse.field_shape)
    u[:, 4, 4] = 1.9
    assert fine.volumes(fine.along(u, coarse.interpolation_to(fine))).min() < 0
    assert coarse.volumes(u).min() > 0
    assert fine.volumes(MeshState(coarse, u, np.eye(2)).on(fine).u).min() > 0
