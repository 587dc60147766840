"""Three days of generated lasting variables and rules between days, against plain Brian2."""

import pytest

from tests.engine import days

pytestmark = pytest.mark.verify


@pytest.mark.parametrize("seed", range(24))
def test_generated_days(seed):
    tables = days.draw(seed)
    days.check(tables, days.run(tables))
