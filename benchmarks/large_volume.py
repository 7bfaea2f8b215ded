"""Peak memory and time of `neurolight predict` as the volume grows.

python benchmarks/large_volume.py RUN FOLDER --megavoxels 100 1000 4000 --cap 3

Each volume is a synthetic neuron, repeated. FOLDER needs about 5 bytes for each voxel.
"""

import argparse
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from neurolight.arrays import Volume
from neurolight.data import make_phantom
from neurolight.io import LazyImage, write_image
from neurolight.volumes.blocks import LazyVolume, Region

UNIT = (32, 256, 256)


def write_volume(path: Path, megavoxels: float) -> tuple[int, ...]:
    """About as deep as a quarter of its width, like a block of a brain."""
    side = round((4e6 * megavoxels) ** (1 / 3))
    shape = round(megavoxels * 1e6 / side**2), side, side
    unit = make_phantom(UNIT, seed=0).image.clip(0, 255).astype(np.uint8)

    def read(region: Region) -> Volume:
        return unit[
            np.ix_(*(np.arange(s.start, s.stop) % n for s, n in zip(region, UNIT, strict=True)))
        ]

    write_image(path, LazyImage(LazyVolume(shape, unit.dtype, read, UNIT)), overwrite=True)
    return shape


def measure(command: list[str], cap: float) -> tuple[float, float]:
    """Seconds, and peak resident GB. The command is killed if it goes over `cap` of them."""
    start, process = time.monotonic(), subprocess.Popen(command)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
        if pages * os.sysconf("SC_PAGE_SIZE") > cap * 1e9:
            process.kill()
        time.sleep(0.1)
    process.returncode, peak = os.waitstatus_to_exitcode(ended[1]), ended[2].ru_maxrss * 1024 / 1e9
    if process.returncode or peak > cap:
        sys.exit(f"predict ended with status {process.returncode}, at {peak:.2f} GB")
    return time.monotonic() - start, peak


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("run", type=Path, help="a finished 3D run")
    parser.add_argument("folder", type=Path, help="for the volumes, which are deleted again")
    parser.add_argument("--megavoxels", type=float, nargs="+", default=[100, 1000])
    parser.add_argument("--cap", type=float, default=3, help="GB of resident memory")
    args = parser.parse_args()

    source, target, rows = args.folder / "image.zarr", args.folder / "probability.h5", []
    predict = [sys.executable, "-m", "neurolight", "predict", str(args.run), str(source)]
    for megavoxels in args.megavoxels:
        shape = write_volume(source, megavoxels)
        seconds, peak = measure([*predict, "--out", str(target), "--overwrite"], args.cap)
        rows.append((math.prod(shape), seconds, peak))
        ratios = np.divide(rows[-1], rows[0])
        print(
            f"{shape}: {ratios[0]:.1f}x the voxels, {seconds:.0f} s ({ratios[1]:.1f}x), "
            f"{peak:.2f} GB ({ratios[2]:.2f}x)",
            flush=True,
        )
        shutil.rmtree(source)
        target.unlink()


if __name__ == "__main__":
    main()
