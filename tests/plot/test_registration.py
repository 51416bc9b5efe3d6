import numpy as np
import pytest
from scipy import ndimage

import semismooth as ss

figure = pytest.importorskip("matplotlib.figure")


@pytest.mark.parametrize("shape", [(20, 24), (8, 20, 24)])
def test_three_panels(shape):
    image = ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 2)
    result = ss.register(image, np.roll(image, 1, -1))
    overlay, mesh, volumes = ss.plot.registration(result, figure.Figure().subplots(1, 3))
    assert overlay.images[0].get_array().shape == (20, 24, 3)
    assert len(mesh.lines) == 21 + 25
    shown = result.jacobian if len(shape) == 2 else result.jacobian[4]
    np.testing.assert_array_equal(volumes.images[0].get_array(), shown)


def test_other_results_are_refused():
    with pytest.raises(TypeError, match="Registration"):
        ss.plot.registration(ss.minimize(lambda x: x @ x, [1.0]))
