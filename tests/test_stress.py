"""The short form of the stress run; ``python -m bench stress`` is the long one."""

import pytest

from bench.stress import FAMILIES, run_trial, tally


@pytest.mark.parametrize("family", FAMILIES)
def test_solvable_problems_are_solved_and_no_success_is_false(family):
    counts = tally(family, 40)
    assert counts["false successes"] == counts["crashes"] == 0
    assert counts["solved"] == counts["solvable"] > 0


@pytest.mark.parametrize(
    ("family", "seed", "words"),
    [("composite", 1522, "nearly_bounded"), ("minimize", 561, "inflection")],
    ids=["a slope that only the search's shift holds back", "float32 differences that vanish"],
)
def test_rare_traps_give_no_success(family, seed, words):
    trial = run_trial(family, seed)
    assert words in trial.description and (trial.certified or not trial.success)


def test_rounding_a_flat_region_to_float32_does_not_stall():
    trial = run_trial("denoise", 68)
    assert trial.success
    assert trial.certified
