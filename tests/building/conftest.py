import psycopg
import pytest

from tests.servers import postgres_server


@pytest.fixture(scope="module")
def server():
    with postgres_server("hunter2-secret") as url:
        yield url


@pytest.fixture
def erp(server, monkeypatch):
    monkeypatch.setenv("ERP_URL", server)
    with psycopg.connect(server, autocommit=True) as db:
        db.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        yield db
