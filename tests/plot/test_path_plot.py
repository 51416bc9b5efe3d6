import numpy as np
import pytest
from matplotlib.figure import Figure

import semismooth as ss


def test_a_line_for_each_coefficient_in_use():
    path = ss.l1_path(ss.functions.LeastSquares(np.eye(3), [3, 0, -2]), [4, 1, 2.5])
    ax = ss.plot.path(path, Figure().subplots(), labels="abc")
    assert [line.get_label() for line in ax.lines] == ["a", "c"]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 2], [2.5, 0.5], [4, 0]])
    with pytest.raises(TypeError, match="L1Path"):
        ss.plot.path(path[0])
