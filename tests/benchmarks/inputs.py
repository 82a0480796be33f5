"""What reading costs inside an engine, beside that engine's bare GROUP BY.

python tests/benchmarks/inputs.py [ROWS]
"""

import sys
import tempfile
import time
from pathlib import Path

import duckdb
import ibis

from kmfit import ProductLimitFitter

ROWS = (
    "SELECT ceil(least(life, cut))::INTEGER AS t, life <= cut AS e, "
    "floor(least(life, cut) * random() * (random() < 0.5)::INTEGER)::INTEGER AS entry FROM ("
    "SELECT 700 * (-ln(1 - random())) ** (1 / 1.3) AS life, 1800 * random() AS cut FROM range({}))"
)


def seconds(work):
    def once():
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(3))


def compare(work, table, bare, **options):
    ours = seconds(lambda: ProductLimitFitter().fit("t", "e", data=table, **options))
    print(f"| {work} | {ours:.2f} s of CPU | {ours / seconds(bare):.2f} |", flush=True)


def in_duckdb(size, folder):
    path = str(Path(folder, "rows.parquet"))
    duckdb.sql(ROWS.format(size)).write_parquet(path)
    rows = duckdb.read_parquet(path)

    def bare(*groups):
        return lambda: [rows.aggregate(f"{keys}, count(*)", keys).df() for keys in groups]

    compare(f"DuckDB, {size:,} rows of Parquet", rows, bare("t, e"))
    compare("the same with entry=", rows, bare("t, e", "entry"), entry="entry")


def in_sqlite(size):
    backend = ibis.sqlite.connect()
    backend.raw_sql("CREATE TABLE subjects (t INTEGER, e BOOLEAN, entry INTEGER)")
    rows = duckdb.sql(ROWS.format(size)).fetchall()
    backend.con.executemany("INSERT INTO subjects VALUES (?, ?, ?)", rows)
    query = "SELECT t, e, count(*) FROM subjects GROUP BY t, e"
    table = backend.table("subjects")
    compare(f"SQLite, {size:,} rows", table, lambda: backend.raw_sql(query).fetchall())


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 100_000_000
    print("| work | measured | over the bare GROUP BY |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        in_duckdb(size, folder)
    in_sqlite(size // 100)
