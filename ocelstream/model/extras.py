"""Optional dependencies. Call `require` before importing a module that needs one."""

from importlib import import_module

from ocelstream.model.problems import OcelError, error

_EXTRAS = {"pyarrow": "parquet", "fsspec": "remote", "distributed": "dask"}
_EXTRAS |= dict.fromkeys(("duckdb", "openpyxl", "sqlalchemy"), "tables")


def require(package: str, purpose: str, extra: str | None = None) -> None:
    try:
        import_module(package)
    except ImportError as cause:
        raise missing_package(package, purpose, extra) from cause


def missing_package(package: str, purpose: str, extra: str | None = None) -> OcelError:
    extra = extra or _EXTRAS.get(package)
    command = f'pip install "ocelstream[{extra}]"' if extra else f"pip install {package}"
    return error("missing-package", f"{purpose} needs {package}; install it with: {command}")
