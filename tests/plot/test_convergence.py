import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import semismooth as ss
from semismooth._run import Run


def result(measure, errors, method="newton"):
    run = Run(tol=1e-9, quiet=True)
    for run.nit, error in enumerate(errors):
        run.record(np.zeros(1), value=1 + error, **{measure: error})
    return run.finish(ss.Status.CONVERGED, x=np.zeros(1), fun=1, method=method)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_draws_the_gap_on_a_log_axis(ax):
    assert ss.plot.convergence(result("gap", [1, 1e-3, np.nan, 1e-10]), ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[0, 1], [1, 1e-3], [3, 1e-10]])
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "relative gap")


def test_several_results_are_labelled(ax):
    results = {"a": result("gap", [1, 0.1]), "b": result("residual", [2, 0.2])}
    ss.plot.convergence(results, ax, against="elapsed")
    assert [line.get_label() for line in ax.lines] == ["a (relative gap)", "b (residual)"]
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), results["b"].history.elapsed)


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_exact_solve_can_be_drawn(ax, tmp_path):
    ss.plot.convergence([result("gap", [0.0], "direct")], ax)
    ax.figure.savefig(tmp_path / "figure.png")
    assert ax.lines[0].get_label() == "direct"


def test_bad_input():
    with pytest.raises(TypeError, match="must be a Result"):
        ss.plot.convergence(np.ones(3))
    with pytest.raises(ValueError, match="empty"):
        ss.plot.convergence([])


def test_missing_matplotlib_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        ss.plot.convergence(result("gap", [1.0]))
