"""python run_kimimaro.py IMAGES OUT [SIGMAS]

Run it in an environment with kimimaro, scipy and tifffile. kimimaro traces masks, so each stack is
first thresholded: a difference of Gaussians, at so many robust standard deviations. It writes
an SWC file in voxels for each stack, for `neurolight submit`.
The default was chosen on the val split of sim-3d.
"""

import sys
from pathlib import Path

import kimimaro
import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter
from scipy.stats import median_abs_deviation


def main(images: Path, out: Path, sigmas: float = 2.75) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for path in sorted(images.glob("*.tif")):
        stack = tifffile.imread(path).astype(np.float32)
        band = gaussian_filter(stack, (0.8, 1.2, 1.2)) - gaussian_filter(stack, (2, 4, 4))
        level = np.median(band) + sigmas * median_abs_deviation(band, axis=None, scale="normal")
        # Transposed, as SWC lists x first.
        skeletons = kimimaro.skeletonize(
            (band > level).T.astype(np.uint8),
            teasar_params={"scale": 1.5, "const": 4},
            dust_threshold=60,
            progress=False,
        )
        text = skeletons[1].to_swc() if skeletons else "# Nothing was found.\n"
        (out / f"{path.stem}.swc").write_text(text)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), *map(float, sys.argv[3:]))
