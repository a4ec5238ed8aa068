import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded, so that a run is repeatable. HYPOTHESIS_PROFILE=long searches further, at random.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", derandomize=True, max_examples=80, **_COMMON)
settings.register_profile("long", max_examples=1500, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(scope="session")
def shared():
    """The folder of public logs, cases and independent tools, which is not part of the project."""
    folder = os.environ.get("OCELSTREAM_SHARED")
    if not folder:
        pytest.skip("OCELSTREAM_SHARED is not set")
    return Path(folder).resolve()


@pytest.fixture
def tmpdir_watch(tmp_path_factory, monkeypatch):
    """An empty TMPDIR for this process and its children, which must be empty again afterwards."""
    folder = tmp_path_factory.mktemp("tmpdir")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    yield folder
    assert list(folder.iterdir()) == []
