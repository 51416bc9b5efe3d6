import subprocess
import sys

import pytest

import semismooth as ss


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout == ""
    return done.stderr.split()


def test_import_is_lazy_and_silent():
    modules = modules_after("import semismooth")
    assert not [name for name in modules if name.startswith(("numpy", "semismooth."))]


def test_first_order_denoising_imports_no_scipy():
    modules = modules_after(
        "import numpy as np, semismooth as ss\n"
        "image = np.random.default_rng(0).random((64, 64))\n"
        "ss.denoise(image, 0.1), ss.denoise(image, 'auto', sigma=0.1, method='pdhg')\n"
        "ss.denoise_tv_chambolle(image), ss.denoise(image[0], 0.1)"
    )
    assert "scipy" not in modules


def test_unknown_names_are_attribute_errors():
    with pytest.raises(AttributeError, match="no attribute 'denoize'"):
        ss.denoize  # noqa: B018
    assert "denoise" in dir(ss) and ss.__version__[0].isdigit()


def test_show_config_names_the_back_end(backend, capsys):
    ss.show_config()
    report = capsys.readouterr().out
    assert backend in report.lower() and "SIMD" in report and "threads" in report
