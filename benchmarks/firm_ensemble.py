"""`firmeza firm recognise` on 1,000 synthetic chronicles of a year for 60 participants.

Each baseline is a process that streams the same file and does nothing with it: one through Firmeza's reader, which
checks every cell, and one through Arrow's alone. Times include start-up, with the file in the page cache; memory is the
process's peak. Costs are all different and powers repeat from chronicle to chronicle, which keeps the files quick to
write. The Parquet file has all the chronicles. The CSV file, far slower to read, has 150 unless `--full` is given.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tests.support import FIRMEZA

HOURS, PARTICIPANTS, PER_GROUP = 8760, 60, 10
NAMES = [f"plant_{number}" for number in range(PARTICIPANTS)]
TIMES = np.datetime64("2027-01-01T00:00") + np.arange(HOURS).astype("timedelta64[h]")
READ_ONLY = {
    ".parquet": "import pyarrow.parquet as pq\nfor _ in pq.ParquetFile(sys.argv[1]).iter_batches(): pass",
    ".csv": "import pyarrow.csv as csv\nfor _ in csv.open_csv(sys.argv[1]): pass",
}
READ_AND_CHECK = """
from pathlib import Path
from firmeza.files import Column, iter_table
columns = [Column("chronicle", "text"), Column("time", "time"), Column("marginal_cost")]
for _ in iter_table(Path(sys.argv[1]), columns, others="number"): pass
"""


def write_parquet(path, chronicles, power_mw, random):
    columns = {"time": np.tile(TIMES.astype("datetime64[us]"), PER_GROUP)}
    columns |= {name: np.tile(column, PER_GROUP) for name, column in zip(NAMES, power_mw, strict=True)}
    writer = None
    for first in range(1, chronicles + 1, PER_GROUP):
        numbers = np.repeat(np.arange(first, first + PER_GROUP), HOURS)
        table = pa.table({"chronicle": numbers, "marginal_cost": random.lognormal(4, 1, len(numbers)), **columns})
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    writer.close()


def write_csv(path, chronicles, power_mw, random):
    times = pa.array(TIMES.astype(str))
    powers = pa.array([",".join(map(str, row)) + "\n" for row in power_mw.T.tolist()])
    with path.open("wb") as file:
        file.write(",".join(["chronicle,time,marginal_cost", *NAMES]).encode() + b"\n")
        for number in range(1, chronicles + 1):
            costs = pa.array(random.lognormal(4, 1, HOURS).round(4)).cast(pa.string())
            lines = pc.binary_join_element_wise(str(number), times, costs, powers, ",")
            file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def measured(command):
    """Elapsed seconds, CPU seconds and peak MB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    random = np.random.default_rng(0)
    power_mw = random.uniform(0, 100, (PARTICIPANTS, HOURS)).round(1)
    cases = (".parquet", write_parquet, 1000), (".csv", write_csv, 1000 if "--full" in sys.argv else 150)
    for suffix, write, chronicles in cases:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / f"ensemble{suffix}", chronicles, power_mw, random)
            seconds, cpu_s, peak_mb = measured([*FIRMEZA, "firm", "recognise", path])
            print(f"{chronicles:,} chronicles, {path.stat().st_size / 1e9:.1f} GB of {suffix[1:]}:")
            print(f"  recognised in {seconds:.1f} s ({cpu_s:.1f} s of CPU) and {peak_mb:.0f} MB (target: under 1,000)")
            for reader, code in (("Firmeza's reader", READ_AND_CHECK), ("Arrow alone", READ_ONLY[suffix])):
                read_s, read_cpu_s, _ = measured([sys.executable, "-c", f"import sys\n{code}", path])
                ratios = f"{seconds / read_s:.2f} times, {cpu_s / read_cpu_s:.2f} in CPU (target: at most 2)"
                print(f"  read by {reader} in {read_s:.1f} s: {ratios}", flush=True)


if __name__ == "__main__":
    main()
