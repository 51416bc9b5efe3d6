"""Seeded random problems, each success checked by an independent certificate.

Each module here is a solver family with ``trial(rng) -> Trial``. A trial draws a small problem
(scales from 1e-8 to 1e8, degenerate and rank-deficient data among them), solves it at the
defaults, and checks the answer without the library's help.
"""

from __future__ import annotations

import importlib
import pkgutil
import warnings
import zlib
from typing import NamedTuple

import numpy as np

import semismooth as ss

FAMILIES = sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))


class Trial(NamedTuple):
    description: str
    success: bool
    """What the solver claimed."""
    certified: bool
    """Whether the independent check passed."""
    solvable: bool = True


def run_trial(family: str, seed: int) -> Trial:
    rng = np.random.default_rng([zlib.crc32(family.encode()), seed])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.ConvergenceWarning)
        return importlib.import_module(f"{__name__}.{family}").trial(rng)


def tally(family: str, count: int) -> dict[str, object]:
    """Run the first `count` seeds, print each that goes wrong, and count the outcomes."""
    solvable = solved = false = crashes = 0
    for seed in range(count):
        try:
            trial = run_trial(family, seed)
        except Exception as error:
            crashes += 1
            print(f"{family} {seed}: crashed: {error!r}")
            continue
        solvable += trial.solvable
        solved += trial.solvable and trial.success and trial.certified
        if trial.success and not (trial.certified and trial.solvable):
            false += 1
            print(f"{family} {seed}: FALSE SUCCESS: {trial.description}")
        elif trial.solvable and not trial.success:
            print(f"{family} {seed}: unsolved: {trial.description}")
    return {
        "family": family,
        "problems": count,
        "solvable": int(solvable),
        "solved": int(solved),
        "false successes": false,
        "crashes": crashes,
    }
