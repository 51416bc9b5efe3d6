"""Sparse linear models with scikit-learn's interface, parameter names and scaling."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ModuleNotFoundError(
        "semismooth.estimators needs scikit-learn: pip install scikit-learn",
        name="sklearn",
    )

from .._pickling import publish
from ._cross_validation import ElasticNetCV, LassoCV
from ._logistic import SparseLogisticRegression
from ._paths import enet_path, lasso_path
from ._regression import ElasticNet, Lasso, RobustLasso

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "Lasso",
    "LassoCV",
    "RobustLasso",
    "SparseLogisticRegression",
    "enet_path",
    "lasso_path",
]
publish(__name__)
