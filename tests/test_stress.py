"""The short form of the stress run; ``python -m bench stress`` is the long one."""

import pytest

from bench.stress import FAMILIES, tally


@pytest.mark.parametrize("family", FAMILIES)
def test_solvable_problems_are_solved_and_no_success_is_false(family):
    counts = tally(family, 40)
    assert counts["false successes"] == counts["crashes"] == 0
    assert counts["solved"] == counts["solvable"] > 0
