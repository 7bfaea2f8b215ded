"""python run_nnunet.py WORK OUT SECONDS

Run it in an environment with nnunetv2 2.8, after to_nnunet.py. It plans, trains on one thread for
so many seconds of CPU time, and writes each image's probability for `neurolight submit`.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import tifffile
import torch

MEMORY_GB = 0.3
"""The planner sizes patch and network by this. At its default, minutes give only tens of steps."""


def main(work: Path, out: Path, seconds: float) -> None:
    # nnU-Net reads these as it is imported.
    folders = {f"nnUNet_{name}": str(work / name) for name in ("raw", "preprocessed", "results")}
    os.environ.update(folders, nnUNet_compile="false")
    from nnunetv2.imageio.tif_reader_writer import Tiff3DIO
    from nnunetv2.inference.predict_from_raw_data import nnUNetPredictor
    from nnunetv2.run.run_training import get_trainer_from_args

    planner = Path(sys.executable).with_name("nnUNetv2_plan_and_preprocess")
    options = f"-d 1 -c 3d_fullres -np 1 -npfp 1 -gpu_memory_target {MEMORY_GB}"
    subprocess.run([planner, *options.split(), "-overwrite_plans_name", "small"], check=True)

    os.environ.update(nnUNet_n_proc_DA="0")  # no loader processes, so all work is on the clock
    torch.set_num_threads(1)
    cpu = torch.device("cpu")
    trainer = get_trainer_from_args("1", "3d_fullres", "all", plans_identifier="small", device=cpu)
    trainer.on_train_start()
    network = trainer.network.to(memory_format=torch.channels_last_3d).train()
    start, steps = time.process_time(), 0
    while (progress := (time.process_time() - start) / seconds) < 1:
        trainer.lr_scheduler.step(progress * trainer.num_epochs)
        trainer.train_step(next(trainer.dataloader_train))
        steps += 1

    trainer.set_deep_supervision_enabled(False)
    predictor = nnUNetPredictor(
        use_mirroring=False, perform_everything_on_device=False, device=cpu, allow_tqdm=False
    )
    plans = trainer.plans_manager, trainer.configuration_manager
    weights = [network.state_dict()]
    predictor.manual_initialization(network, *plans, weights, trainer.dataset_json, "", None)
    out.mkdir(parents=True, exist_ok=True)
    for path in sorted(work.glob("raw/*/imagesTs/*_0000.tif")):
        image, properties = Tiff3DIO().read_images([str(path)])
        _, classes = predictor.predict_single_npy_array(
            image, properties, save_or_return_probabilities=True
        )
        tifffile.imwrite(out / path.name.replace("_0000", ""), classes[1], photometric="minisblack")
    parameters = sum(parameter.numel() for parameter in network.parameters())
    print(f"{steps} steps on patches of {plans[1].patch_size}, with {parameters} parameters")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]))
