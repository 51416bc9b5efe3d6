"""Total-variation denoising beside scikit-image, pyproximal, Clarabel and prox_tv."""

from __future__ import annotations

import importlib.util
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from skimage.restoration import denoise_tv_chambolle

import semismooth as ss
from tests.imaging.rof import Model

from ..measure import best_time
from ..pictures import camera
from ..report import Report
from ..rof import objective

WEIGHT = 0.1
Row = dict[str, object]


def error_of(image: np.ndarray, tv: str = "isotropic") -> Callable[[np.ndarray], float]:
    """The function that gives a solution's relative objective error."""
    minimum = ss.denoise(image.astype(float), WEIGHT, tv=tv, tol=1e-11).fun
    return lambda x: objective(x, image, WEIGHT, isotropic=tv == "isotropic") / minimum - 1


def row(case: str, peer: tuple[float, float], ours: tuple[float, float], target: float) -> Row:
    times = {"peer s": peer[0], "peer error": peer[1], "our s": ours[0], "our error": ours[1]}
    return {"case": case, **times, "ratio": peer[0] / ours[0], "target": target}


def at_equal_error() -> Iterator[Row]:
    from pyproximal import TV

    for dtype in ("float64", "float32"):
        image = camera(512).astype(dtype)
        error = error_of(image)
        proximal = TV(image.shape, WEIGHT, niter=1000, rtol=0)
        for name, call, target in (
            ("scikit-image, 2,000", partial(denoise_tv_chambolle, image, WEIGHT, 0, 2000), 300),
            ("pyproximal, 1,000", partial(proximal.prox, image.ravel(), 1.0), 100),
        ):
            seconds, x = best_time(call)
            reached = error(x.reshape(image.shape))
            ours, result = best_time(partial(ss.denoise, image, WEIGHT, tol=reached))
            case = f"{name} iterations, {dtype}"
            yield row(case, (seconds, reached), (ours, error(result.x)), target)
        timed = [
            best_time(partial(f, image)) for f in (denoise_tv_chambolle, ss.denoise_tv_chambolle)
        ]
        peer, drop_in = ((seconds, error(x)) for seconds, x in timed)
        yield row(f"drop-in and scikit-image at their defaults, {dtype}", peer, drop_in, 2)


def clarabel() -> Iterator[Row]:
    for size, target in ((20, 1), (256, 80)):
        image = camera(size)
        error, tol = error_of(image), 2.0**-26
        problem, variable = Model(image, WEIGHT).as_cvxpy()
        times = []
        for linear_solver in ("qdldl", "faer") * (5 if size < 100 else 1):
            problem.solve("CLARABEL", tol_gap_rel=tol, direct_solve_method=linear_solver)
            times.append(problem.solver_stats.solve_time)
        seconds, result = best_time(partial(ss.denoise, image, WEIGHT, tol=tol))
        peer = min(times), error(variable.value.reshape(image.shape))
        case = f"Clarabel's solver time, camera({size}), gap 2^-26"
        yield row(case, peer, (seconds, error(result.x)), target)


def anisotropic() -> Iterator[Row]:
    """Each of prox_tv's methods gets the fewest iterations, on a grid, that reach 1e-6."""
    import prox_tv

    image = camera(512)
    error, best = error_of(image, "anisotropic"), (np.inf, np.nan, "")
    for method in ("kolmogorov", "dr", "pd", "yang", "condat", "chambolle-pock-acc"):
        for iterations in np.geomspace(40, 2560, 25).astype(int).tolist():
            call = partial(prox_tv.tv1_2d, image, WEIGHT, 2, iterations, method)
            seconds, x = best_time(call, most=1)
            if error(x) <= 1e-6:
                best = min(best, (best_time(call)[0], error(x), method))
            if error(x) <= 1e-6 or seconds > min(best[0], 4) or error(x) > 1e-3:
                break
    seconds, result = best_time(partial(ss.denoise, image, WEIGHT, tv="anisotropic", tol=1e-6))
    yield row(f"prox_tv {best[2]}, anisotropic, 1e-6", best[:2], (seconds, error(result.x)), 10)


def import_seconds() -> float:
    script = "import numpy, time; t = time.perf_counter(); import semismooth\n"
    script += "print(time.perf_counter() - t)"
    return min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5))


def run(report: Report) -> None:
    rows = [*at_equal_error(), *clarabel()]
    if importlib.util.find_spec("prox_tv"):
        rows += anisotropic()
    else:
        print("prox_tv is not installed, so its row is left out.\n")
    report.table(
        "camera(512) with weight 0.1 unless stated. Errors are relative, in the objective. Against "
        "a fixed number of iterations, our `tol` is the error that the peer reached.",
        rows,
    )
    report.table(
        "The time that `import semismooth` adds to NumPy's import.",
        [{"ms": 1e3 * import_seconds(), "at most": 20}],
    )
