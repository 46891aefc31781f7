"""The whole job, from band files to a map, against GRASS and against the floor of reading and writing.

Every row is a whole process. Ours writes its default outputs: the clusters, the smoothed groups, the tables
and the report. GRASS is told 20 classes and writes one map. Python's bytecode is cached, as after installing.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

_BANDS = 6
_CLASSY = (sys.executable, "-m", "classy_core.cli")
_GRASS = f"""
    for n in $(seq {_BANDS}); do r.external input=scene_B$n.tif output=band.$n; done
    i.group group=scene subgroup=all input=$(seq -s, -f band.%g {_BANDS})
    i.cluster group=scene subgroup=all signaturefile=found classes=20
    i.maxlik group=scene subgroup=all signaturefile=found output=found
    r.out.gdal --o -c input=found output=grass.tif type=Byte createopt=COMPRESS=DEFLATE,ZLEVEL=1,TILED=YES
"""
_FLOOR = f"""
import rasterio
files = [rasterio.open(f"scene_B{{n + 1}}.tif", num_threads="all_cpus") for n in range({_BANDS})]
with rasterio.open("floor.tif", "w", **files[0].profile | {{"dtype": "uint8", "zlevel": 1}}) as out:
    for top in range(0, out.height, 512):
        window = ((top, min(top + 512, out.height)), (0, out.width))
        bands = [file.read(1, window=window) for file in files]
        out.write((bands[0] >> 10).astype("uint8"), 1, window=window)
"""
# In another process, because a child's peak memory starts from that of its parent.
_WRITE_SCENE = f"""
import pathlib, sys
from benchmarks.large_scenes import write_scene
write_scene(pathlib.Path(sys.argv[1]), int(sys.argv[2]), {_BANDS}, as_product=True)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def main(quick: bool = False) -> None:
    for side, repeats in ((350, 3), (1500, 2)) if quick else ((350, 9), (7800, 4)):
        with tempfile.TemporaryDirectory() as temporary:
            subprocess.run([sys.executable, "-c", _WRITE_SCENE, temporary, str(side)], check=True)
            _compare(Path(temporary), side, repeats)


def _compare(folder: Path, side: int, repeats: int) -> None:
    run = [
        *_CLASSY,
        "run",
        *(path.name for path in sorted(folder.glob("scene*.tif"))),
        "--overwrite",
        "--out",
        "ours",
    ]
    commands = {
        "classy run": run,
        "classy run --groups none": [*run[:-1], "clusters", "--groups", "none"],
        "Reading and writing alone": [sys.executable, "-c", _FLOOR],
    }
    if shutil.which("grass"):
        commands["GRASS"] = ["grass", "--tmp-location", "scene_B1.tif", "--exec", "sh", "-ec", _GRASS]
    # The tools take turns, so that a busy spell slows all of them. The first round, which fills the
    # caches, is seldom the best.
    rounds = [[_measure(command, folder) for command in commands.values()] for _ in range(repeats)]
    costs = dict(zip(commands, map(min, zip(*rounds, strict=True)), strict=True))
    summary = json.loads((folder / "ours" / "summary.json").read_text("utf-8"))
    _measure([sys.executable, "-c", "import classy_core.export.polygons"], folder)
    with_polygons = _measure([*run, "--polygon-maps", "groups"], folder)
    with closing(sqlite3.connect(folder / "ours" / "polygons.gpkg")) as database:
        (count,) = database.execute('SELECT count(*) FROM "groups"').fetchone()
    costs[f"classy run, with {count:,} polygons of the groups"] = with_polygons
    found = f"{summary['n_clusters']} clusters in {summary['n_groups']} groups"
    print(
        f"| {side**2:,} pixels, {found} | Seconds | Times ours | CPU seconds | Peak MB |\n" + "|---" * 5 + "|"
    )
    for name, (seconds, cpu_seconds, megabytes) in costs.items():
        ratio = seconds / costs["classy run"].seconds
        print(f"| {name} | {seconds:.2f} | {ratio:.2f} | {cpu_seconds:.2f} | {megabytes:.0f} |")
    print("" if "GRASS" in costs else "\nGRASS (Debian: grass-core) is not installed.\n", flush=True)


def _measure(command: list[str], folder: Path) -> Cost:
    cache = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    environment, started = {**os.environ, **cache, "HOME": str(folder)}, time.perf_counter()
    with open(folder / "log.txt", "wb") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if process.returncode:
        raise RuntimeError((folder / "log.txt").read_text("utf-8", "replace"))
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, megabytes)


if __name__ == "__main__":
    main("--quick" in sys.argv)
