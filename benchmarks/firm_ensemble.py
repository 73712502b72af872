"""`firmeza firm recognise` on 1,000 synthetic chronicles of a year for 60 participants, in Parquet and in CSV.

The baseline is a process that streams the same file through Arrow's own reader and does nothing with it. Both times
are elapsed ones, start-up included, with the file in the page cache; memory is the process's peak. Costs are all
different and powers repeat from chronicle to chronicle, which keeps the files quick to write (3.6 GB in the temporary
folder). `--quick` uses 200 chronicles.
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
    chronicles = 200 if "--quick" in sys.argv else 1000
    random = np.random.default_rng(0)
    power_mw = random.uniform(0, 100, (PARTICIPANTS, HOURS)).round(1)
    for suffix, write in ((".parquet", write_parquet), (".csv", write_csv)):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / f"ensemble{suffix}", chronicles, power_mw, random)
            read_s, read_cpu_s, _ = measured([sys.executable, "-c", f"import sys\n{READ_ONLY[suffix]}", path])
            seconds, cpu_s, peak_mb = measured([*FIRMEZA, "firm", "recognise", path])
            print(f"{chronicles:,} chronicles, {path.stat().st_size / 1e9:.1f} GB of {suffix[1:]}:")
        print(f"  {seconds:.1f} s, against {read_s:.1f} s to read it: {seconds / read_s:.2f} times (target: at most 2)")
        print(f"  CPU {cpu_s:.1f} s, against {read_cpu_s:.1f} s: {cpu_s / read_cpu_s:.2f} times")
        print(f"  {peak_mb:.0f} MB (target: under 1,000)", flush=True)


if __name__ == "__main__":
    main()
