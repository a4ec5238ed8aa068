import psycopg
import pymysql
import pytest
import sqlalchemy

from tests.building.helpers import PASSWORD
from tests.building.stores import Store
from tests.servers import mariadb_server, postgres_server


@pytest.fixture(scope="session")
def server():
    with postgres_server("hunter2-secret") as url:
        yield url


@pytest.fixture
def erp(server, monkeypatch):
    monkeypatch.setenv("ERP_URL", server)
    with psycopg.connect(server, autocommit=True) as db:
        db.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        yield db


@pytest.fixture(scope="session")
def maria_url():
    with mariadb_server(PASSWORD) as url:
        yield url


@pytest.fixture
def maria(maria_url, monkeypatch):
    """A function that runs statements."""
    monkeypatch.setenv("ERP_URL", maria_url)
    port = sqlalchemy.make_url(maria_url).port
    login = {"host": "127.0.0.1", "port": port, "user": "shop", "password": PASSWORD}
    with pymysql.connect(**login, autocommit=True) as db, db.cursor() as cursor:

        def execute(script, values=None):
            for statement in script.split(";"):
                cursor.execute(statement, values)

        execute("DROP DATABASE shop; CREATE DATABASE shop; USE shop; SET sql_mode = ''")
        yield execute


@pytest.fixture
def store(request, tmp_path, no_helpers):
    """Of the kind that `in_stores` gives, and otherwise CSV."""
    return Store(getattr(request, "param", "csv"), tmp_path, request)
