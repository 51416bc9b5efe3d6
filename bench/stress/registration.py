"""Small registrations, some of them tiny or thin.

A success must not fold, must hold the volumes it was asked to, must leave the images overlapping,
and must report the objective of its own map. Away from the edges and the held pixels, no step
along the gradient may lower that objective by much.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import ndimage

import semismooth as ss

from . import Trial
from ._smooth import units

_RIM = 4  # pixels; how deep the library's handling of an edge shows in its interpolation


def volumes(x: np.ndarray) -> np.ndarray:
    """The Jacobian determinant, integrated exactly over each cell by Gauss's rule."""
    ndim, total = len(x), 0.0
    for point in itertools.product(0.5 + np.array([-1, 1]) / 12**0.5, repeat=ndim):
        slopes = []
        for axis in range(ndim):
            part = x
            for a, t in enumerate(point):
                step = np.diff(part, axis=a + 1)
                part = step if a == axis else np.delete(part, -1, a + 1) + t * step
            slopes.append(part)
        total += np.linalg.det(np.eye(ndim) + np.transpose(slopes)).T / 2**ndim
    return total


def in_cells(field: np.ndarray, but: int | None = None) -> np.ndarray:
    """The means of neighbours along every axis of a field's grid, or all but one."""
    for axis in range(1, field.ndim):
        if axis - 1 != but:
            field = (np.delete(field, 0, axis) + np.delete(field, -1, axis)) / 2
    return field


def landing(x: np.ndarray) -> np.ndarray:
    """Where the pixels' centres land."""
    return np.indices(np.array(x.shape[1:]) - 1) + in_cells(x)


def depth(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How far each point lies inside the outermost pixels of an image of this shape."""
    return np.minimum(points.T, np.array(shape) - 1 - points.T).min(-1).T


def roughness(x: np.ndarray, result: ss.Registration, regularizer: str) -> float:
    """The mean that alpha multiplies."""
    h, axes = np.array(result.spacing) / min(result.spacing), range(len(x))
    v = x - np.tensordot(result.matrix - np.eye(len(x)), np.indices(x.shape[1:]), 1)
    v = (v.T * h).T

    def slope(field: np.ndarray, axis: int) -> np.ndarray:
        return np.diff(field, axis=axis + 1) / h[axis]

    if regularizer == "curvature":
        total = sum(np.sum(slope(slope(v, a), b) ** 2) for a in axes for b in axes)
    else:
        total = sum(np.sum(in_cells(slope(v, a) ** 2, a)) for a in axes)
    if regularizer == "elastic":
        total += np.sum(sum(in_cells(slope(v[[a]], a), a) for a in axes) ** 2)
    return float(total) / 2 / result.reference.size


def possible_gain(result: ss.Registration, regularizer: str, held: np.ndarray) -> float:
    """The share of the objective that a step along its blurred gradient saves.

    The step leaves alone the pixels that are held, squeezed, or near the moving image's edge.
    """
    x, ndim, h = result.x, len(result.x), np.array(result.spacing) / min(result.spacing)
    free = (depth(landing(x), result.moving.shape) > _RIM) & ~held & (volumes(x) > 0.4)
    room = ndimage.distance_transform_cdt(ndimage.minimum_filter(np.pad(free, 1), 2))
    room = np.minimum(room[(np.s_[1:],) * ndim], 3)
    if not room.any():
        return 0.0
    spline = ndimage.spline_filter(result.moving, mode="mirror")

    def mismatch(points: np.ndarray) -> np.ndarray:
        warped = ndimage.map_coordinates(spline, points, prefilter=False, mode="mirror")
        return free * (warped - result.reference) ** 2 / 2

    def objective(y: np.ndarray) -> float:
        return mismatch(landing(y)).mean() + result.alpha * roughness(y, result, regularizer)

    def laplacian(v: np.ndarray) -> np.ndarray:
        return sum(ndimage.convolve1d(v, [-1, 2, -1], a + 1) / h[a] ** 2 for a in range(ndim))

    nudges, points = 1e-5 * np.eye(ndim), landing(x).T
    forces = [(mismatch((points + e).T) - mismatch((points - e).T)) / 2e-5 for e in nudges]
    stress = laplacian(laplacian(x)) if regularizer == "curvature" else laplacian(x)
    gradient = in_cells(np.pad(forces, [(0, 0), *[(1, 1)] * ndim]))
    gradient += result.alpha * (stress.T * h**2).T
    here, gain = objective(x), 0.0
    for width in (0.5, 2, 4):
        step = room * ndimage.gaussian_filter(room * gradient, (0, *[width] * ndim))
        step *= 0.01 / (np.abs(step).max() or 1.0)
        up, down = objective(x + step), objective(x - step)
        length = np.clip((down - up) / (2 * abs(up + down - 2 * here) or 1.0), -30, 30)
        if abs(length) > 2:  # else the step is too short to matter
            gain = max(gain, here - objective(x + length * step))
    return gain / (result.fun or 1.0)


def is_certified(result: ss.Registration, held: np.ndarray, options: dict) -> bool:
    x, determinants = result.x, volumes(result.x)
    overlap = np.count_nonzero(depth(landing(x), result.moving.shape) > -1)
    smoothness = result.alpha * roughness(x, result, options["regularizer"])
    checks = [
        determinants.min() > 0,
        np.abs(determinants - 1)[held].max(initial=0) <= 1e-8,
        overlap > max(0.1 * held.size, 1),
        np.isfinite(result.warped).all(),
        abs(smoothness - result.smoothness) <= 1e-6 * (smoothness + 1e-3 * result.alpha),
    ]
    if options["distance"] == "ssd" and all(checks):
        distance = np.mean((result.warped - result.reference) ** 2) / 2
        checks.append(abs(distance - result.distance) <= 1e-9 * result.reference.var())
        checks.append(possible_gain(result, options["regularizer"], held) <= 0.01)
    return all(checks)


def trial(rng: np.random.Generator) -> Trial:
    ndim = 3 if rng.random() < 0.2 else 2
    longest = 6 if rng.random() < 0.1 else 48 if ndim == 2 else 16
    shape, scale = tuple(rng.integers(2, longest, ndim).tolist()), units(rng)
    moving = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(1, 4))
    moving = np.maximum(moving, 0) if rng.random() < 0.3 else moving
    flow = ndimage.gaussian_filter(rng.standard_normal((ndim, *shape)), (0, *[6] * ndim))
    flow *= rng.uniform(0, 2) / np.abs(flow).max()
    reference = ndimage.map_coordinates(moving, np.indices(shape) + flow, mode="nearest")
    reference += rng.choice([0, 0.05]) * moving.std() * rng.standard_normal(shape)
    held = np.broadcast_to([False, True, moving > np.median(moving)][rng.integers(3)], shape)
    options = {
        "regularizer": str(rng.choice(["diffusion", "elastic", "curvature"])),
        "distance": "ngf" if rng.random() < 0.2 else "ssd",
        "prealign": ["affine", "rigid", None][rng.integers(3)],
        "spacing": rng.uniform(1, 3, ndim).round(1).tolist() if rng.random() < 0.3 else None,
        "levels": 1 if rng.random() < 0.1 else None,
    }
    if rng.random() < 0.1:  # a spot without a match, which crushes pixels
        moving = moving.copy()
        moving[tuple(np.s_[n // 2 : n // 2 + 3] for n in shape)] += 3 * moving.std()
    result = ss.register(scale * reference, scale * moving, preserve_volume=held, **options)
    text = f"{shape}, held {np.mean(held):.1f}, {options}: {result!r}"
    certified = result.success and is_certified(result, held, options)
    # A thin image can be moved out of sight, and a failure is then the right answer.
    is_in_sight = np.mean(depth(np.indices(shape) + flow, shape) > -0.5) > 0.5
    return Trial(text, result.success, certified, bool(is_in_sight or result.success))
