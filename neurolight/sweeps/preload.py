"""Imported by the fork server alone: what each trial would otherwise load for itself.

Nothing here may run torch, whose threads and GPU state do not survive a fork.
"""

import os
from contextlib import suppress
from importlib import import_module

from neurolight.config.schema import parser
from neurolight.data import make_phantom
from neurolight.morphology import ArborTracer, score_trees


def warm_up() -> None:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    with suppress(ImportError):  # what wandb.init takes longest to import
        import_module("wandb.sdk.launch.inputs.internal")
        import_module("wandb.apis.public")
    _ = wandb.init, wandb.Image, parser()
    phantom = make_phantom((16, 48, 48), seed=0)
    score_trees(phantom.tree, ArborTracer().trace(phantom.image.astype("float32")))


with suppress(Exception):  # the server would die of it, where a trial can name the cause
    warm_up()
