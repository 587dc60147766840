"""Generated combinations of Brian2's features, in the engine and in plain Brian2."""

import pytest

from tests.engine import combinations
from tests.engine.differential import check

pytestmark = pytest.mark.verify


# Each network has three different neurons, so these are 210 combinations with a synapse and a rule.
@pytest.mark.parametrize("seed", range(1, 71))
def test_generated_combinations(seed):
    check(*combinations.draw(seed))
