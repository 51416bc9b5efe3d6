from types import SimpleNamespace

import pytest

from semismooth.steps.morozov import match_discrepancy


def search(curve, target, weight, success=True):
    starts = []

    def solve(weight, warm_start):
        starts.append(warm_start)
        return SimpleNamespace(success=success, misfit=curve(weight))

    return match_discrepancy(solve, lambda result: result.misfit, target, weight), starts


@pytest.mark.parametrize("first", [1e-8, 0.3, 1e8])
@pytest.mark.parametrize("curve", [lambda w: w / (1 + w), lambda w: min(0.1 + w**2, 1)])
def test_finds_the_weight_from_any_start(curve, first):
    match, starts = search(curve, 0.5, first)
    assert match.found
    assert curve(match.weight) == pytest.approx(0.5, rel=1e-3)
    assert len(starts) <= 20
    assert starts[0] is None and None not in starts[1:]


@pytest.mark.parametrize(("target", "closest"), [(2.0, 1.0), (0.01, 0.1)])
def test_a_target_out_of_reach_gives_the_closest(target, closest):
    match, starts = search(lambda w: min(0.1 + w**2, 1), target, 0.3)
    assert not match.found
    assert match.misfit == pytest.approx(closest)
    assert len(starts) <= 12


def test_a_failed_solve_ends_the_search():
    match, starts = search(lambda w: w, 0.5, 3.0, success=False)
    assert not match.found and len(starts) == 1
