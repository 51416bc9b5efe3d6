"""Whatever takes a sparse input gives the dense input's answer, in any of SciPy's containers."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

import semismooth as ss
from semismooth import functions, inverse, operators

# Large enough that no solver turns the matrix into an array. Its entries are whole numbers.
N = 256
RNG = np.random.default_rng(0)
SQUARE = 6 * np.eye(N) + sum(np.diag(RNG.integers(0, 2, N - k), k) for k in (1, 16))
SYMMETRIC = SQUARE + SQUARE.T
TALL, ROWS = np.r_[SQUARE, np.eye(N)[:64]], SYMMETRIC[:4, :8]
B, Y, ZERO = RNG.standard_normal(N), RNG.uniform(1, 2, len(TALL)), np.zeros(N)


def wide(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def untidy(dense):
    """Each entry in two halves, with the columns of a row in falling order."""
    rows = sparse.csr_array(dense[:, ::-1])
    columns = dense.shape[1] - 1 - rows.indices
    parts = np.repeat(rows.data / 2, 2), np.repeat(columns, 2), 2 * rows.indptr
    return sparse.csr_matrix(parts, dense.shape)


def borrowed(dense):
    """Read-only views with gaps, as of the columns of a table."""
    matrix = sparse.csr_array(dense)
    for name in ("data", "indices", "indptr"):
        view = np.repeat(getattr(matrix, name), 2)[::2]
        view.flags.writeable = False
        setattr(matrix, name, view)
    return matrix


CONTAINERS = {
    "csr_array": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
    "coo_matrix of integers": lambda dense: sparse.coo_matrix(dense.astype(int)),
    "lil_array": sparse.lil_array,
    "bsr_matrix": lambda dense: sparse.bsr_matrix(dense, blocksize=(2, 2)),
    "dia_array": sparse.dia_array,
    "csr_matrix, 64-bit": lambda dense: wide(sparse.csr_matrix(dense)),
    "csc_array, 64-bit": lambda dense: wide(sparse.csc_array(dense)),
    "untidy": untidy,
    "borrowed": borrowed,
}


class Bowl(functions.SmoothFunction):
    """A user's function, whose Hessian comes in the container."""

    def __init__(self, Q):
        self.Q, self.shape = Q, (N,)

    def value(self, x):
        return x @ SYMMETRIC @ x / 2 - B @ x

    def gradient(self, x):
        return SYMMETRIC @ x - B

    def hessian(self, x):
        return self.Q


class ProxOfBowl(functions.Function):
    """``|x - B|^2 / 2``, whose Jacobian is a multiple of the given identity."""

    def __init__(self, identity):
        self.identity, self.shape = identity, (N,)

    def value(self, x):
        return (x - B) @ (x - B) / 2

    def prox(self, x, step=1.0):
        return (x + step * B) / (1 + step)

    def prox_jacobian(self, x, step=1.0):
        return self.identity / (1 + step)


class Stored(operators.Operator):
    """A user's operator, whose matrix comes in the container."""

    def __init__(self, A):
        super().__init__((N,), (len(TALL),))
        self.A, self.nnz = A, np.count_nonzero(TALL)

    def _forward(self, x):
        return TALL @ x

    def _backward(self, y):
        return y @ TALL

    def tosparse(self):
        return self.A


def minimize(Q, **options):
    bowl = Bowl(Q)
    return ss.minimize(bowl.value, ZERO, jac=bowl.gradient, hess=bowl.hessian, **options).x


def constrained(constraint):
    result = ss.minimize(lambda x: x @ x / 2, np.zeros(8), jac=lambda x: x, constraints=constraint)
    return np.r_[result.x, *result.dual]


def nonlinear(**options):
    return optimize.NonlinearConstraint(lambda x: ROWS @ x, 0.1, 0.1, **options)


def fit(**options):
    return ss.least_squares(lambda x: TALL @ x - Y, ZERO, **options).x


def checked(Q):
    bowl = Bowl(Q)
    return ss.check_derivatives(bowl.value, B, jac=bowl.gradient, hess=bowl.hessian).ok


def solve(g, f=None, A=None, **options):
    return ss.solve(ss.Problem(g, f, A), **options).x


def estimator(name, X, y=Y, **options):
    pytest.importorskip("sklearn")
    return getattr(ss.estimators, name)(**options).fit(X, y).predict(X)


def path(name, X):
    pytest.importorskip("sklearn")
    return getattr(ss.estimators, name)(X, Y, alphas=[0.02, 0.01])[1]


def early(method, A):
    """Stopped by the noise level, after some iterations."""
    return method(A, Y, noise=0.6 * np.linalg.norm(Y)).x


NEAR, L1 = functions.SquaredDistance(B), functions.L1(0.02)
ENTRIES = {
    "lasso": (TALL, lambda A: ss.lasso(A, Y, 8.0).x),
    "l1_path": (TALL, lambda A: ss.l1_path(functions.LeastSquares(A, Y), [9, 8]).results[-1].x),
    "LogisticLoss": (TALL, lambda A: ss.minimize_l1(functions.LogisticLoss(A, Y > 1.5), 2.0).x),
    "RobustLoss": (TALL, lambda A: ss.minimize_l1(functions.RobustLoss(A, Y), 0.01).x),
    "minimize_l1 hessian": (SYMMETRIC, lambda Q: ss.minimize_l1(Bowl(Q), 0.5).x),
    "solve_lcp": (SQUARE, lambda M: ss.solve_lcp(M, B).x),
    "solve_lcp symmetric": (SYMMETRIC, lambda M: ss.solve_lcp(M, B).x),
    "solve_lcp lemke": (SQUARE, lambda M: ss.solve_lcp(M, B + 2, method="lemke").x),
    "Problem": (TALL, lambda A: solve(NEAR, L1, A)),
    "Quadratic": (SYMMETRIC, lambda Q: solve(functions.Quadratic(Q, B), functions.NonNegative())),
    "LeastSquares": (TALL, lambda A: solve(functions.LeastSquares(A, Y), L1)),
    "solve hessian": (SYMMETRIC, lambda Q: solve(Bowl(Q), L1)),
    "prox_jacobian": (np.eye(N), lambda eye: solve(ProxOfBowl(eye), L1)),
    "tosparse": (TALL, lambda A: solve(NEAR, L1, Stored(A))),
    "Stack": (TALL, lambda A: operators.Stack(A, operators.Gradient((N,))).tosparse() @ B),
    "minimize": (SYMMETRIC, minimize),
    "minimize bounds": (SYMMETRIC, lambda Q: minimize(Q, bounds=optimize.Bounds(0, 1))),
    "LinearConstraint": (ROWS, lambda A: constrained(optimize.LinearConstraint(A, 1, 1))),
    "constraint jac": (ROWS, lambda A: constrained(nonlinear(jac=lambda x: A))),
    "constraint sparsity": (
        ROWS,
        lambda A: constrained(nonlinear(finite_diff_jac_sparsity=A)),
    ),
    "least_squares": (TALL, lambda A: fit(jac=lambda x: A)),
    "jac_sparsity": (TALL, lambda A: fit(jac_sparsity=A)),
    "check_derivatives": (SYMMETRIC, checked),
    "reconstruct": (TALL, lambda A: ss.reconstruct(A, Y, 0.01, shape=(16, 16)).x),
    "cgls": (TALL, lambda A: early(inverse.cgls, A)),
    "kaczmarz": (TALL, lambda A: early(inverse.kaczmarz, A)),
    "landweber": (TALL, lambda A: early(inverse.landweber, A)),
    "mlem": (TALL, lambda A: early(inverse.mlem, A)),
    "discrepancy_principle": (TALL, lambda A: inverse.discrepancy_principle(A, Y, 15.0).x),
    "Lasso": (TALL, lambda X: estimator("Lasso", X, alpha=0.005)),
    "ElasticNet": (TALL, lambda X: estimator("ElasticNet", X, alpha=0.01)),
    "RobustLasso": (TALL, lambda X: estimator("RobustLasso", X, alpha=0.005)),
    "LassoCV": (TALL, lambda X: estimator("LassoCV", X, alphas=[0.005], cv=2)),
    "ElasticNetCV": (TALL, lambda X: estimator("ElasticNetCV", X, alphas=[0.01], cv=2)),
    "SparseLogisticRegression": (TALL, lambda X: estimator("SparseLogisticRegression", X, Y > 1.5)),
    "lasso_path": (TALL, lambda X: path("lasso_path", X)),
    "enet_path": (TALL, lambda X: path("enet_path", X)),
}


@pytest.mark.filterwarnings("error::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("entry", ENTRIES)
def test_every_container_gives_the_dense_answer_and_is_left_alone(entry):
    dense, call = ENTRIES[entry]
    expected = call(dense)
    assert np.any(expected)
    for name, container in CONTAINERS.items():
        matrix = container(dense)
        before = stored(matrix)
        np.testing.assert_allclose(call(matrix), expected, atol=1e-6, err_msg=name)
        assert stored(matrix) == before, name


def stored(matrix):
    """Without the flags that SciPy caches."""
    return pickle.dumps([part for name, part in vars(matrix).items() if not name.startswith("_")])


def test_sparse_coef_is_of_the_kind_that_scikit_learn_gives():
    sklearn = pytest.importorskip("sklearn")
    model = ss.estimators.Lasso(0.005).fit(TALL, Y)
    np.testing.assert_allclose(model.sparse_coef_ * B, [model.coef_ @ B])  # a matrix product
    if "sparse_interface" in sklearn.get_config():
        with sklearn.config_context(sparse_interface="sparray"):
            assert isinstance(model.sparse_coef_, sparse.csr_array)
            assert model.sparse_coef_.shape == (1, N)
