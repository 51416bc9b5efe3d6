import itertools

import numpy as np
import pytest
from scipy import ndimage

import semismooth as ss
from semismooth.imaging.registration.distance import Pair
from semismooth.imaging.registration.energy import Energy
from semismooth.imaging.registration.grid import Grid
from semismooth.imaging.registration.levels import State
from semismooth.imaging.registration.prealign import _Alignment
from semismooth.imaging.registration.regularizers import REGULARIZERS
from semismooth.imaging.registration.spline import Spline
from semismooth.imaging.registration.systems import Adaptive, Direct, Iterative, Rows

GRIDS = [Grid((7, 9), [1, 1.5], 1), Grid((5, 6, 7), [2, 1, 1.3], 1)]
each_grid = pytest.mark.parametrize("grid", GRIDS, ids=["2d", "3d"])


def random_pair(grid, kind="ssd", order=3):
    rng, other = np.random.default_rng(0), Grid([n + 2 for n in grid.shape], grid.spacing, 1)
    return Pair(rng.random(grid.shape), grid, rng.random(other.shape), other, kind, order)


def wiggle(grid, size=0.1):
    return size * np.random.default_rng(1).standard_normal(grid.field_shape)


@each_grid
@pytest.mark.parametrize("order", [1, 3])
def test_interpolation_is_scipys(grid, order):
    rng = np.random.default_rng(0)
    image, last = rng.random(grid.shape), np.array(grid.shape)[:, None] - 1
    points = rng.uniform(-0.2, 1.2, (grid.ndim, 500)) * last
    extended = image
    accuracy = 1e-5 if order == 3 and max(grid.shape) >= 8 else 1e-12  # its extension is shorter
    for axis, n in enumerate(grid.shape):
        widths = [(40, 40) if a == axis else (0, 0) for a in range(grid.ndim)]
        extended = np.pad(extended, widths, "reflect", reflect_type="odd" if n >= 8 else "even")
    expected = ndimage.map_coordinates(extended, np.clip(points, 0, last) + 40, order=order)
    np.testing.assert_allclose(Spline(image[None], order)(points, 2)[0], expected, atol=accuracy)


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
@pytest.mark.parametrize(("kind", "order"), [("ssd", 3), ("ssd", 1), ("ngf", 3)])
def test_gradient_of_the_energy(grid, regularizer, kind, order):
    pair, matrix = random_pair(grid, kind, order), np.eye(grid.ndim) + 0.05
    u = grid.linear_field(np.diag([-0.8, 0, 0][: grid.ndim]), 0.3) + wiggle(grid, 0.02)
    pair.anchor(u)
    energy = Energy(pair, REGULARIZERS[regularizer](grid, 0.1), None, matrix)
    point, direction = energy.at(u.ravel()), 1e-6 * wiggle(grid).ravel()[::-1]
    assert 0 < np.sum(point.volumes < energy.squeezed) < grid.size  # the barrier takes part
    change = energy.at(point.x + direction).value - energy.at(point.x - direction).value
    assert change / 2 == pytest.approx(point.gradient @ direction, rel=1e-5)


@each_grid
@pytest.mark.parametrize("kind", ["rigid", "affine", "isochoric"])
def test_gradient_of_the_alignment(grid, kind):
    objective = _Alignment(random_pair(grid), kind, np.ones(grid.ndim), 1.0)
    x = objective.domain.start + 0.03
    assert ss.check_derivatives(
        lambda x: objective.at(x).value, x, jac=lambda x: objective.at(x).gradient, tol=1e-5
    )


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
    pair, regularizer, u = random_pair(grid), REGULARIZERS[name](grid, 1.0), wiggle(grid)
    units = np.eye(u.size).reshape(-1, *u.shape)
    J = np.array([(pair.features_at(u + 1e-7 * e) - pair.features_at(u))[0] * 1e7 for e in units]).T
    L = np.array([regularizer.apply(e).ravel() for e in units])
    C = grid.volume_jacobian(u, np.arange(0, grid.size, 2))
    matrix = J.T @ J + L + 3 * (C.T @ C).toarray()
    rhs = J.T @ np.random.default_rng(2).standard_normal(grid.size)
    exact = np.linalg.solve(matrix, rhs)
    systems = {Iterative(regularizer, lambda: False): 0.5}
    systems |= {Direct(regularizer): 1e-2} if grid.ndim == 2 else {}
    for system, accuracy in systems.items():
        system.update(pair.mismatch(u).blocks, [Rows(C, np.full(C.shape[0], 3.0))])
        error = system.solve(rhs) - exact
        assert error @ matrix @ error <= accuracy**2 * (exact @ rhs)


def test_a_factorisation_takes_over_from_slow_iterations():
    grid = Grid((24, 24), [1, 1], 1)
    pair, regularizer, u = random_pair(grid), REGULARIZERS["diffusion"](grid, 1e-4), wiggle(grid)
    C = grid.volume_jacobian(u, np.arange(0, grid.size, 3))
    rhs = np.random.default_rng(2).standard_normal(u.size)
    adaptive, direct, steps = Adaptive(regularizer, lambda: False), Direct(regularizer), []
    for system in (adaptive, adaptive, direct):
        system.update(pair.mismatch(u).blocks, [Rows(C, np.geomspace(1, 1e4, C.shape[0]))])
        steps.append(system.solve(rhs))
    assert not np.allclose(steps[0], steps[2]) and np.array_equal(steps[1], steps[2])


def test_a_crushed_cell_does_not_hide_the_rest_of_the_step():
    grid = Grid((40, 40), [1, 1], 1)
    image = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(grid.shape), 3)
    pair = Pair(np.roll(image, 1, 0), grid, image, grid, "ssd", 3)
    regularizer, u = REGULARIZERS["diffusion"](grid, 1e-4), np.zeros(grid.field_shape)
    u[0, 20, 20:22] = 0.97
    promises = []
    for system in (Iterative(regularizer, lambda: False), Direct(regularizer)):
        point = Energy(pair, regularizer, system, np.eye(2)).at(u.ravel())
        promises.append(-point.gauss_newton_step @ point.gradient)
    assert point.is_crushed and promises[0] > 0.8 * promises[1]


@each_grid
def test_gradient_of_the_distance_without_shading(grid):
    pair, u = random_pair(grid), wiggle(grid) + 0.5
    pair.anchor(u - 1)
    pair.ignores_shading, direction = True, 1e-6 * wiggle(grid)[::-1]
    gradient = grid.add_to_nodes(pair.mismatch(u).forces, np.zeros(u.shape))
    change = pair.mismatch(u + direction).value - pair.mismatch(u - direction).value
    assert change / 2 == pytest.approx(np.vdot(gradient, direction), rel=1e-5)


def test_a_twisted_cell_does_not_fold_on_the_next_grid():
    fine = Grid((16, 16), [1, 1], 1)
    coarse = fine.coarser(4)
    u = np.zeros(coarse.field_shape)
    u[:, 4, 4] = 1.9
    assert fine.volumes(fine.along(u, coarse.interpolation_to(fine))).min() < 0
    assert coarse.volumes(u).min() > 0
    assert fine.volumes(State(coarse, u, np.eye(2)).on(fine).u).min() > 0
