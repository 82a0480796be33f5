"""The few things that narwhals cannot say in the same way to every engine."""

from typing import Any

from kmfit._inputs.libraries import engine_of


def renamed(table: Any, names: dict[str, str]) -> Any:
    """Only the columns named, each under its key. Dots and quotes in a name stay part of it."""
    match engine_of(table):
        case "polars":
            import polars

            places = table.collect_schema().names()
            return table.select(
                **{new: polars.nth(places.index(old)) for new, old in names.items()}
            )
        case "duckdb":
            quoted = {new: old.replace('"', '""') for new, old in names.items()}
            return table.project(", ".join(f'"{old}" AS "{new}"' for new, old in quoted.items()))
        case "dask":
            # By way of spare names, in case one column already bears another's new name.
            spare = {f"__{new}": new for new in names}
            copies = table.assign(**{key: table[names[new]] for key, new in spare.items()})
            return copies[list(spare)].rename(columns=spare)
    return table.select(
        [table[f"`{old.replace('`', '``')}`"].alias(new) for new, old in names.items()]
    )


def numbered(table: Any, name: str) -> Any:
    """The table with each row's position, from 0, in a new column."""
    match engine_of(table):
        case "polars":
            return table.with_row_index(name)
        case "duckdb":
            return table.project(f'*, row_number() OVER () - 1 AS "{name}"')
        case "dask":
            ones = table.assign(**{name: 1})
            return ones.assign(**{name: ones[name].cumsum() - 1})
    from pyspark.sql import Window, functions

    marked = table.withColumn(name, functions.monotonically_increasing_id())
    return marked.withColumn(name, functions.row_number().over(Window.orderBy(name)) - 1)


def is_spark_interval(table: Any, name: str) -> bool:
    """narwhals does not know Spark's timedeltas as such."""
    return engine_of(table) == "spark" and dict(table.dtypes)[name].startswith("interval day")


def in_seconds(table: Any, name: str) -> Any:
    """The table with a column of timedeltas as seconds. `name` is ours, never the user's."""
    match engine_of(table):
        case "polars":
            import polars

            return table.with_columns(polars.col(name).dt.total_microseconds() / 1e6)
        case "duckdb":
            return table.project(f'* REPLACE (epoch("{name}") AS "{name}")')
        case "dask":
            return table.assign(**{name: table[name].dt.total_seconds()})
    return table.withColumn(name, table[name].cast("decimal(24, 6)").cast("double"))


def first_part(table: Any) -> Any:
    """Dask would gather the first rows of every partition to find the first of all."""
    return table.partitions[0] if engine_of(table) == "dask" else table
