import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from semismooth.imaging.engine.newton import SmoothedNorms, SmoothingStep
from semismooth.imaging.engine.newton_system import FactorizedNewtonSystem
from semismooth.imaging.engine.tv import TotalVariation
from tests.imaging.rof import Model


@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(1, 3), st.booleans())
def test_assembly_equals_the_product(grid, channels, isotropic):
    rng = np.random.default_rng(0)
    spacing = tuple(rng.uniform(0.5, 2, len(grid)))
    tv = TotalVariation(tuple(grid), channels, np.array(1.0), spacing, isotropic)
    u, diagonal = rng.standard_normal((2, *tv.shape))
    g = Model(u, 1, channel_axis=0, spacing=spacing).gradient(u)
    np.testing.assert_allclose(tv.gradient(u), g, atol=1e-14)
    p = rng.standard_normal(tv.dual_shape)
    np.testing.assert_allclose(np.vdot(tv.adjoint(p), u), np.vdot(p, g), atol=1e-12)
    sets, size, pixels = tv.groups(g).shape
    blocks = rng.standard_normal((sets, size, size, pixels))
    expected = diagonal * u + tv.adjoint(np.einsum("skmi,smi->ski", blocks, tv.groups(g)))
    matrix = FactorizedNewtonSystem(tv).assemble(blocks, diagonal)
    assert matrix.has_canonical_format
    np.testing.assert_allclose(matrix @ u.ravel(), expected.ravel(), atol=1e-11)


def test_on_the_central_path_the_blocks_are_the_hessian():
    rng = np.random.default_rng(0)
    z, dz = rng.standard_normal((2, 1, 3, 300))
    weight, eps, t = rng.random(300), 0.3, 1e-6

    def value(z):
        r = np.sqrt(np.square(z).sum(axis=1) + eps**2)
        return (weight * (r - eps * np.log(r + eps))).sum()

    def gradient(z):
        return weight * z / (np.sqrt(np.square(z).sum(axis=1, keepdims=True) + eps**2) + eps)

    norms = SmoothedNorms(weight, gradient(z), 1)
    np.testing.assert_allclose(norms.linearize(z, SmoothingStep(eps, eps)).gradient, gradient(z))
    np.testing.assert_allclose(norms.along(z, dz, eps)(0.7), value(z + 0.7 * dz) - value(z))
    norms.advance(t * dz)
    np.testing.assert_allclose(norms.dual, gradient(z + t * dz), atol=1e-10)
