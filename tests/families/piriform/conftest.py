import logging

import brian2 as b2
import pytest

from piriform_drift.errors import warn_once


@pytest.fixture(autouse=True)
def without_cython():
    b2.prefs.codegen.target = "numpy"


@pytest.fixture
def warnings(caplog):
    warn_once.cache_clear()
    caplog.set_level(logging.WARNING, "piriform_drift")
    return caplog
