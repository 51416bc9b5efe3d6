"""The lasso on correlated and on sparse designs, beside scikit-learn, skglm and celer."""

from __future__ import annotations

from ..designs import correlated, scattered
from ..lasso_peers import METHOD, compare
from ..report import Report


def run(report: Report) -> None:
    report.table(
        f"Lasso at a hundredth of the largest useful weight. {METHOD}",
        [
            compare("5000x500, AR(0.99)", *correlated(5000, 500, 0.99), target=3),
            compare("500x5000, AR(0.6)", *correlated(500, 5000, 0.6), target=1),
            compare("20,000x100,000, 0.1% filled", *scattered(20_000, 100_000), target=1),
        ],
    )
