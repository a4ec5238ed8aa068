import os
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ocelstream.storage.remote import stores
from ocelstream.storage.sqlite import isolation
from tests.processes import ON_WINDOWS
from tests.servers import s3_server, web_server

# Seeded, so that a run is repeatable. HYPOTHESIS_PROFILE=long searches further, at random.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", derandomize=True, max_examples=80, **_COMMON)
settings.register_profile("quick", derandomize=True, max_examples=10, **_COMMON)
settings.register_profile("long", max_examples=1500, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

_SLOW_TO_START = {"server", "maria_url", "s3", "shared", "pm4py", "dask_cluster"}


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        store = getattr(getattr(item, "callspec", None), "params", {}).get("store")
        if store in ("postgresql", "mariadb") or _SLOW_TO_START & {*item.fixturenames}:
            item.add_marker(pytest.mark.slow)
    # Clusters come last under Wine, whose server spins on the sockets of a killed process.
    if ON_WINDOWS:
        items.sort(key=lambda item: hasattr(getattr(item, "module", None), "dask_cluster"))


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


@pytest.fixture
def no_helpers(monkeypatch):
    """For tests that open hundreds of databases, each of which would start a process."""
    monkeypatch.setattr(isolation, "_needs_isolation", False)


@pytest.fixture
def pm4py():
    """Its own warnings are not ours to mend."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pm4py

        yield pm4py


@pytest.fixture
def web():
    with web_server() as server:
        yield server


@pytest.fixture(scope="session")
def s3():
    with s3_server() as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        yield


@pytest.fixture
def bucket(s3):
    """The URL of an empty bucket."""
    system, name = stores.locate(f"s3://bucket-{os.urandom(4).hex()}")
    system.mkdir(name)
    return f"s3://{name}"
