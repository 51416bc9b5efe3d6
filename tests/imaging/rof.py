"""The denoising objective and its certificate in plain NumPy, and its minimum by cvxpy."""

import numpy as np
from scipy import sparse


def picture(shape, seed=0, sigma=0.1):
    """Blocks on a ramp, with noise."""
    grids = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    clean = 0.3 * grids[0] + 0.5 * np.all([abs(g - 0.5) < 0.3 for g in grids], axis=0)
    return clean + sigma * np.random.default_rng(seed).standard_normal(shape)


class Model:
    def __init__(self, image, weight, *, tv="isotropic", channel_axis=None, spacing=None):
        self.axis, self.isotropic = channel_axis, tv == "isotropic"
        self.h = self.channels_first(image)
        self.weight = np.broadcast_to(np.asarray(weight, float), self.h.shape[1:])
        self.spacing = np.broadcast_to(1.0 if spacing is None else spacing, self.h.ndim - 1)

    def channels_first(self, x):
        x = np.asarray(x, float)
        return x[None] if self.axis is None else np.moveaxis(x, self.axis, 0)

    def gradient(self, u):
        steps = enumerate(self.spacing, 1)
        return np.array([np.diff(u, axis=a, append=u.take([-1], a)) / s for a, s in steps])

    def norms(self, field):
        return np.sqrt(np.square(field).sum(axis=(0, 1) if self.isotropic else 1))

    def objective(self, x):
        u = self.channels_first(x)
        return np.square(u - self.h).sum() / 2 + (self.weight * self.norms(self.gradient(u))).sum()

    def gap(self, x, dual):
        """(primal - dual) / primal from the two objectives; infinite for an infeasible dual."""
        p = np.array([self.channels_first(component) for component in dual])
        if (self.norms(p) > self.weight).any():
            return np.inf
        flow = np.zeros_like(self.h)
        for axis, (component, step) in enumerate(zip(p, self.spacing, strict=True), 1):
            inner = np.delete(component, -1, axis)
            flow -= np.diff(inner, axis=axis, prepend=0, append=0) / step if inner.size else 0
        primal = self.objective(x)
        lower = (p * self.gradient(self.h)).sum() - np.square(flow).sum() / 2
        return (primal - lower) / primal if primal else -lower

    def solve(self):
        """The minimum, and the minimiser with its channels first."""
        import cvxpy as cp

        problem, u = self.as_cvxpy()
        return problem.solve(cp.CLARABEL), u.value.reshape(self.h.shape)

    def as_cvxpy(self):
        import cvxpy as cp

        shape = self.weight.shape
        u = cp.vstack(channels := [cp.Variable(self.weight.size) for _ in self.h])
        index, differences = np.arange(self.weight.size).reshape(shape), []
        identity = sparse.identity(index.size, format="csr")
        for axis, step in enumerate(self.spacing):
            ahead = index.take(np.minimum(np.arange(shape[axis]) + 1, shape[axis] - 1), axis)
            matrix = (identity[ahead.ravel()] - identity) / step
            differences.append(cp.vstack([matrix @ channel for channel in channels]))
        groups = [cp.vstack(differences)] if self.isotropic else differences
        variation = sum(cp.norm(group, axis=0) @ self.weight.ravel() for group in groups)
        fit = cp.sum_squares(u - self.h.reshape(u.shape)) / 2
        return cp.Problem(cp.Minimize(fit + variation)), u
