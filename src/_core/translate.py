"""Translate all Cython kernels to C in one process. The build runs this; it is not installed.

Cython takes ten times as long to start, and to read its own and SciPy's declarations, as to
translate one of our kernels.
"""

import argparse
import gc
import hashlib
import re
import sys
from pathlib import Path

import Cython
from Cython.Compiler.Main import CompilationOptions, compile_single, default_options

PACKAGE = "semismooth._core"

# Most of the C that Cython writes unpacks arguments, raises errors and sets up the module. GCC
# spends half its time on that at -O3, for no gain. The functions that we wrote stay as they are.
_PREAMBLE = """\
#if defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE__)
#define SS_GLUE __attribute__((optimize("Og")))
#define SS_GLUE_FROM_HERE _Pragma("GCC optimize(\\"Og\\")")
#define CYTHON_SMALL_CODE __attribute__((cold, optimize("O0")))
#else
#define SS_GLUE
#define SS_GLUE_FROM_HERE
#endif
"""
_WRAPPER = re.compile(r"^(?=static [\w ]+\*?__pyx_(fuse_\w+)?pw_)", re.MULTILINE)
_UTILITIES = "/* #### Code section: utility_code_def ### */"


def with_glue_marked(code: str) -> str:
    """Cython's C, marked for less optimisation. What is not recognised just compiles slower."""
    return _PREAMBLE + _WRAPPER.sub("SS_GLUE ", code).replace(_UTILITIES, "SS_GLUE_FROM_HERE")


def translate(kernel: Path, target: Path, included: list[Path], boundscheck: bool) -> None:
    """Write the C of `kernel`, unless `target` was made from the same input."""
    sources = b"".join(path.read_bytes() for path in (kernel, *included, Path(__file__)))
    stamp = f"/* {hashlib.sha256(sources).hexdigest()} {Cython.__version__} {boundscheck} */\n"
    if target.exists() and target.read_text("utf-8").startswith(stamp):
        return
    target.unlink(missing_ok=True)  # Cython overwrites only what starts with its own first line
    options = CompilationOptions(
        default_options,
        output_file=str(target),
        language_level=3,
        include_path=sorted({str(path.parent) for path in included}),
        shared_utility_qualified_name=f"{PACKAGE}._cyutility",
        compiler_directives={
            "boundscheck": boundscheck,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    )
    if compile_single(str(kernel), options, f"{PACKAGE}.{kernel.stem}").num_errors:
        sys.exit(f"Cython could not translate {kernel}")
    target.write_text(stamp + with_glue_marked(target.read_text("utf-8")), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", type=Path, help="the .pyx, .pxd and .pxi files")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the C files")
    parser.add_argument("--boundscheck", action="store_true")
    arguments = parser.parse_args()
    sources = [path.resolve() for path in arguments.sources]
    included = [path for path in sources if path.suffix != ".pyx"]
    gc.disable()  # the syntax trees are large, and nearly all stay in use
    for kernel in sources:
        if kernel.suffix == ".pyx":
            translate(kernel, arguments.out / f"{kernel.stem}.c", included, arguments.boundscheck)


if __name__ == "__main__":
    main()
