"""Telling what holds a table or a column, without importing its library."""

from functools import cache
from importlib.util import find_spec
from typing import Any

_ENGINES = {"duckdb": "duckdb", "dask": "dask", "dask_expr": "dask", "pyspark": "spark"}
_ARROW_SOURCES = {"Dataset", "Scanner", "RecordBatchReader"}


def library_of(value: object) -> str:
    return _top_package(type(value).__module__)


@cache
def _top_package(module: str) -> str:
    return module.partition(".")[0].lstrip("_")


def native(value: Any) -> Any:
    """What a narwhals frame or Series wraps; anything else as it is."""
    wraps = library_of(value) == "narwhals" and hasattr(value, "to_native")
    return value.to_native() if wraps else value


def engine_of(data: Any) -> str | None:
    """The engine that holds a lazy table or column; None for what is in memory."""
    match library := library_of(data):
        case "narwhals":
            return engine_of(data.to_native()) if hasattr(data, "to_native") else None
        case "polars":
            return library if type(data).__name__ == "LazyFrame" else None
        case "pyarrow":
            lazy = any(kind.__name__ in _ARROW_SOURCES for kind in type(data).__mro__)
            return library if lazy else None
        case "ibis":
            return library
    return _ENGINES.get(library)


def need_narwhals() -> None:
    if find_spec("narwhals") is None:
        raise ImportError(
            "Counting inside Polars, DuckDB, Ibis, Dask or Spark needs narwhals: "
            "pip install narwhals, or install kmfit with its 'engines' extra."
        )


def is_polars_expression(value: Any) -> bool:
    return library_of(value) == "polars" and hasattr(type(value), "meta")


def not_a_table(data: Any) -> TypeError:
    kind = type(data).__name__
    if library_of(data) in ("duckdb", "ibis"):
        advice = "A connection gives one with .table(name) or .sql(query)."
    elif any(hasattr(type(data), name) for name in ("cursor", "fetchall", "raw_connection")):
        advice = (
            "To count the rows inside a SQL database, connect with Ibis (pip install "
            "'ibis-framework[sqlite]', or [postgres] and so on) and pass "
            'data=ibis.connect("sqlite://trial.db").table("patients"). To bring them into memory, '
            "pass data=pandas.read_sql(query, connection)."
        )
    else:
        advice = "To read a file, use kmfit.read_table(path)."
    return TypeError(f"Expected a DataFrame, a dict of columns or a table, not {kind}. {advice}")
