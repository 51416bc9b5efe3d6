import numpy as np

from semismooth.linalg import conjugate_gradient


def test_takes_as_many_steps_as_there_are_eigenvalues():
    diagonal = np.repeat([1.0, 5.0, 40.0], 4).reshape(3, 4)
    solution = conjugate_gradient(lambda v: diagonal * v, np.ones((3, 4)), rtol=1e-10)
    assert solution.converged and solution.iterations == 3
    np.testing.assert_allclose(solution.x, 1 / diagonal)


def test_exact_preconditioner_takes_one_step():
    diagonal = np.geomspace(1, 1e8, 50)
    solution = conjugate_gradient(
        lambda v: diagonal * v, np.ones(50), precondition=lambda v: v / diagonal
    )
    assert solution.converged and solution.iterations == 1


def test_reports_limit_and_negative_curvature():
    diagonal = np.arange(1.0, 30)
    assert not conjugate_gradient(lambda v: diagonal * v, np.ones(29), max_iter=2).converged
    assert conjugate_gradient(lambda v: -v, np.ones(3)).indefinite
