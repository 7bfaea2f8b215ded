"""python to_nnunet.py MANIFEST WORK

Run it in neurolight's environment. It writes a 3D dataset as nnU-Net v2 takes it, with the masks
that our own networks train on. Val and test become its test images, so it trains on neither.
"""

import json
import sys
from pathlib import Path

import numpy as np
import tifffile

from neurolight.data import CubeDataModule, StoredVolume


def write(volume: StoredVolume, voxels: np.ndarray, folder: Path, ending: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(folder / f"{volume.entry.id}{ending}", voxels, photometric="minisblack")
    (folder / f"{volume.entry.id}.json").write_text(json.dumps({"spacing": volume.image.spacing}))


def main(manifest: str, work: Path) -> None:
    data, folder = CubeDataModule(manifest), work / "raw" / "Dataset001_Neurons"
    labels = {"background": 0, "neurite": 1}
    for volume in data.volumes("train"):
        mask = volume.label[...].astype(np.uint8)
        if (ignore := volume.read_ignore()) is not None:
            mask[ignore] = labels["ignore"] = 2
        write(volume, volume.image[...], folder / "imagesTr", "_0000.tif")
        write(volume, mask, folder / "labelsTr", ".tif")
    for volume in data.scored("val") + data.scored("test"):
        write(volume, volume.image[...], folder / "imagesTs", "_0000.tif")
    description = {
        "channel_names": {"0": "fluorescence"},
        "labels": labels,
        "numTraining": len(data.volumes("train")),
        "file_ending": ".tif",
        "overwrite_image_reader_writer": "Tiff3DIO",
    }
    (folder / "dataset.json").write_text(json.dumps(description))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]))
