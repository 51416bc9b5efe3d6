import importlib.util
import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["cholmod", "superlu"])
def backend(request, monkeypatch):
    """Run the test on each sparse back end. With REQUIRE_CHOLMOD set, neither is skipped."""
    missing = importlib.util.find_spec("sksparse") is None
    if request.param == "cholmod" and missing and not os.environ.get("REQUIRE_CHOLMOD"):
        pytest.skip("scikit-sparse is not installed")
    monkeypatch.setenv("SEMISMOOTH_BACKEND", request.param)
    return request.param
