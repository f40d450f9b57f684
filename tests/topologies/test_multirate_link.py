import pytest

import lossnet
from link_cases import judge_of
from lossnet.plugin import Chain, Policy

# From Tables 6.2 and 6.3: states, and the reward that complete sharing loses, unweighted and not.
PUBLISHED = {
    "L3": (30787, 2.16, 8.68),
    "M3": (30787, 12.15, 20.82),
    "H3": (13962, 13.83, 109.33),
    "M4": (33462, 5.50, 30.73),
    "L5": (31499, 0.71, 15.05),
    "M5": (22808, 1.35, 21.65),
    "H5": (23347, 7.18, 64.06),
    "M6": (32423, 1.50, 30.13),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_links_are_the_published_ones(name):
    states, *lost = PUBLISHED[name]
    for letter, expected in zip("UW", lost, strict=True):
        judge = judge_of(lossnet.topology("multirate-link", link=name + letter))
        found = judge.solve(Policy(judge.traffic)).lost_reward.value
        assert found == pytest.approx(expected, abs=0.005)
    assert len(Chain.within(judge.traffic, 40_000).states) == states
