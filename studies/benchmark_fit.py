"""The time for a year of SIHRD, against that of an earlier release for the 77 days of Ames et al."""

import subprocess
import sys
from pathlib import Path

from .common import data_file

# Both releases run this. The brief fit compiles the model, and is not timed.
SCRIPT = """
import sys, time
import ddecbf

counts, mobility, populations, until = sys.argv[1:]
sizes = ddecbf.read_populations(populations)
data, home = ddecbf.read_data(counts).series(), ddecbf.mean_mobility(ddecbf.read_data(mobility), sizes)
common = {"population": sum(sizes.values()), "since": "2020-03-15"}
ddecbf.fit(data, "sihrd", delay=10, until="2020-04-10", holdout=0, **common)
began = time.perf_counter()
ddecbf.fit(data, "sihrd", mobility=home, until=until, **common)
print(time.perf_counter() - began)
"""


def seconds(folder, counts, until):
    """Of one fit with its forecast, by the package in `folder`, which Python finds first as it runs there."""
    if not Path(folder, "ddecbf", "__init__.py").is_file():
        raise FileNotFoundError(f"{folder} holds no package ddecbf; give the folder of an unpacked release.")
    names = (counts, "google_mobility_state_daily.csv", "state_population_2019.csv")
    command = [sys.executable, "-c", SCRIPT, *(data_file(name).resolve() for name in names), until]
    return float(subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


def year_against_release(release):
    """Our time for 15 March 2020 to 7 March 2021, the end of the data, over that of `release` to 30 May."""
    ours = seconds(Path(__file__).parents[1], "national-history.csv", "2021-03-07")
    return ours / seconds(release, "us_daily_2020-05-31.csv", "2020-05-30")
