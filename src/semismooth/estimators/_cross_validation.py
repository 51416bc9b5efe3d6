"""The elastic net and the lasso, with their penalty chosen by cross-validation."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed

from .._threads import blas_threads
from .._types import Integer, Matrix, MatrixLike, Real
from ..functions.losses import LeastSquares
from ..l1.design import gains_from_blas_threads
from ..l1.sequence import chunks
from ..result import Array, Result
from ._base import ratio_of_l1, row_weights
from ._features import SolverFeatures, centred
from ._paths import alpha_grids, compressed, enet_path, lasso_path, mean_squares, solve_path
from ._regression import LinearRegressor


class ElasticNetCV(LinearRegressor):
    """`ElasticNet` with the penalty that has the least mean squared error on held-out folds.

    Parameters
    ----------
    l1_ratio : float or array_like
        One ratio, or those to try.
    eps : float
        The ratio of the smallest alpha on the automatic grid to the largest.
    alphas : int or array_like
        The size of the automatic grid, or the values to try.
    n_alphas : int, optional
        The size of the automatic grid, by its name in scikit-learn before 1.7.
    cv : int, splitter or iterable, optional
        Five folds by default.
    verbose : int
        How much joblib prints about the folds.
    n_jobs : int, optional
        How many folds are fitted at once.
    fit_intercept, precompute, max_iter, tol, copy_X, positive, random_state, selection
        As for `ElasticNet`.
    penalty_factor, threads
        Likewise.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The penalty that was chosen.
    alphas_ : (n_alphas,) ndarray
        In falling order. Automatic grids for several ratios have a row each.
    mse_path_ : (n_alphas, n_folds) ndarray
        Several ratios add a first axis.
    coef_, intercept_, dual_gap_, n_iter_
        Of the fit to all the data with the chosen penalty.
    """

    path = staticmethod(enet_path)
    __metadata_request__fit: ClassVar = {"groups": False}  # the splitter asks for them itself

    def __init__(
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        eps: Real = 1e-3,
        alphas: ArrayLike | None = 100,
        n_alphas: Integer | None = None,
        fit_intercept: bool = True,
        precompute: object = "auto",
        max_iter: Integer = 1000,
        tol: Real = 1e-9,
        copy_X: bool = True,
        cv: object = None,
        verbose: Integer = 0,
        n_jobs: Integer | None = None,
        positive: bool = False,
        random_state: object = None,
        selection: str = "cyclic",
        penalty_factor: ArrayLike | None = None,
        threads: Integer | None = None,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.penalty_factor = penalty_factor
        self.threads = threads

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: object,
    ) -> Self:
        """Choose the penalty and fit the model to one target.

        `groups` goes to the splitter, as do `params` if metadata routing is enabled.
        """
        ratios = [ratio_of_l1(ratio) for ratio in np.ravel(np.array(self.l1_ratio, object))]
        if not ratios:
            raise ValueError("l1_ratio is empty")
        X, y = self._validate(X, y, y_numeric=True)
        y, weights = np.asarray(y, float), row_weights(sample_weight, len(y))
        folds = list(
            check_cv(self.cv).split(X, y, **self._for_splitter(sample_weight, groups, params))
        )
        if not all(weights[part].any() for fold in folds for part in fold):
            raise ValueError("sample_weight is zero on a whole fold")
        is_given = np.iterable(self.alphas)
        asked = self.alphas if is_given or self.n_alphas is None else self.n_alphas
        grids = alpha_grids(*self._problem(X, y, weights)[:2], ratios, asked, self.eps, self._run())
        scored = Parallel(n_jobs=self.n_jobs, verbose=self.verbose, prefer="threads")(
            delayed(self._score_fold)(X, y, weights, *fold, ratios, grids) for fold in folds
        )
        errors = np.stack([errors for errors, _ in scored], axis=-1)
        row, column = np.unravel_index(errors.mean(axis=-1).argmin(), grids.shape)
        self.alpha_, self.l1_ratio_ = float(grids[row, column]), ratios[row]
        self.alphas_ = grids[0] if is_given or len(ratios) == 1 else grids
        self.mse_path_ = errors[0] if len(ratios) == 1 else errors
        final = self._fit(X, y, weights, self.alpha_, self.l1_ratio_)
        self._warn_of([*final, *(r for _, failed in scored for r in failed)], errors.size + 1)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Where scikit-learn is to send metadata: to `fit`, and on to the splitter."""
        mapping = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=check_cv(self.cv), method_mapping=mapping)

    def _for_splitter(
        self, sample_weight: object, groups: object, params: dict[str, object]
    ) -> dict[str, object]:
        given = {} if groups is None else {"groups": groups}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **params)
            return {**routed.splitter.split, **given}
        if params:
            raise ValueError(
                f"Passing {', '.join(params)} to fit is only supported if "
                "enable_metadata_routing=True"
            )
        return given

    def _problem(
        self, X: Matrix, y: Array, weights: Array
    ) -> tuple[SolverFeatures, LeastSquares, float]:
        """The features, the loss, and what was taken from the target."""
        features = self._features(X, weights, squares=True)
        target, offset = centred(y, weights) if self.fit_intercept else (y, 0.0)
        return features, mean_squares(features, target, weights), float(offset)

    def _score_fold(
        self,
        X: Matrix,
        y: Array,
        weights: Array,
        train: Array,
        test: Array,
        ratios: list[float],
        grids: Array,
    ) -> tuple[Array, list[Result]]:
        """The error on the test rows for each ratio and alpha, and the solves that failed."""
        features, loss, offset = self._problem(X[train], y[train], weights[train])
        held_out, errors, failed = X[test].astype(float, copy=False), np.empty(grids.shape), []
        with blas_threads(self._run().threads if gains_from_blas_threads(loss.A) else 1):
            loss = compressed(loss, grids.size)
            for ratio, alphas, row in zip(ratios, grids, errors, strict=True):
                path = np.empty((len(alphas), len(features.factors)))
                for i, solution in enumerate(solve_path(features, loss, ratio, alphas, self._run)):
                    path[i] = solution.x
                    failed += [] if solution.success else [solution.result()]
                coef, intercept = features.unpack(path)
                for part in chunks(len(path), len(test)):
                    residuals = held_out @ coef[part].T + (intercept[part] + offset - y[test, None])
                    row[part] = np.average(residuals**2, axis=0, weights=weights[test])
        return errors, failed


class LassoCV(ElasticNetCV):
    """`Lasso` with the alpha that has the least mean squared error on held-out folds.

    This is `ElasticNetCV` with ``l1_ratio=1``, and has its other parameters and its attributes.
    """

    l1_ratio = 1.0  # also for an estimator pickled without one
    path = staticmethod(lasso_path)  # type: ignore[assignment]

    def __init__(
        self,
        *,
        eps: Real = 1e-3,
        alphas: ArrayLike | None = 100,
        n_alphas: Integer | None = None,
        fit_intercept: bool = True,
        precompute: object = "auto",
        max_iter: Integer = 1000,
        tol: Real = 1e-9,
        copy_X: bool = True,
        cv: object = None,
        verbose: Integer = 0,
        n_jobs: Integer | None = None,
        positive: bool = False,
        random_state: object = None,
        selection: str = "cyclic",
        penalty_factor: ArrayLike | None = None,
        threads: Integer | None = None,
    ) -> None:
        super().__init__(
            l1_ratio=1.0,
            eps=eps,
            alphas=alphas,
            n_alphas=n_alphas,
            fit_intercept=fit_intercept,
            precompute=precompute,
            max_iter=max_iter,
            tol=tol,
            copy_X=copy_X,
            cv=cv,
            verbose=verbose,
            n_jobs=n_jobs,
            positive=positive,
            random_state=random_state,
            selection=selection,
            penalty_factor=penalty_factor,
            threads=threads,
        )
