"""Semismooth Newton methods for imaging and sparse estimation.

Names load on first use. ``__init__.pyi`` lists them, for type checkers and for this file.
"""

import os as _os
from importlib import import_module as _import_module


def _read_exports() -> dict[str, str]:
    """Map each public name to its module, from the stub's ``from M import N as N`` lines."""
    with open(_os.path.splitext(__file__)[0] + ".pyi", encoding="utf-8") as stub:
        return {line.split()[3]: line.split()[1] for line in stub if line.startswith("from ")}


_EXPORTS = _read_exports()
__all__ = sorted(name for name, module in _EXPORTS.items() if module != ".")


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _EXPORTS[name] == ".":
        return _import_module("." + name, __name__)
    value = globals()[name] = getattr(_import_module(_EXPORTS[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_EXPORTS, "__version__"])
