"""What a run's copy in Weights & Biases holds, beside its curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from neurolight.config.files import RESULT_FILE
from neurolight.config.keys import Config, as_text, flatten
from neurolight.runs.folder import RunFolder
from neurolight.runs.result import Result, SweepCell


def run_config(config: Config, cell: SweepCell | None, folder: RunFolder) -> dict[str, Any]:
    """The flat config, with columns by which W&B can group a sweep's runs.

    The names of those have no dots, which W&B takes for nesting, and their values are scalars.
    """
    settings = flatten(config)
    if settings.get("data.folds"):
        settings["fold"] = settings["data.fold"]
    if cell is None:
        return settings
    place = {"sweep": cell.name, "variant": cell.variant, "cell": folder.path.resolve().parent.name}
    varied = {
        f"varied/{key.replace('.', '/')}": as_text(x) if isinstance(x, dict | list | tuple) else x
        for key, x in cell.values.items()
    }
    return settings | place | varied


def media(result: Result, folder: RunFolder) -> dict[str, Any]:
    """The overlays, each round's pseudo-labels, the figures, and the table of volumes."""
    import wandb

    shown: dict[str, Any] = {
        f"overlays/{volume.split}/{volume.id}": wandb.Image(str(folder.path / volume.overlay))
        for volume in result.volumes
        if volume.overlay and (folder.path / volume.overlay).is_file()
    }
    for path in sorted(folder.rounds.glob("*/*.png"), key=lambda each: int(each.parent.name)):
        picture = wandb.Image(str(path), caption=f"round {path.parent.name}")
        shown.setdefault(f"pseudo_labels/{path.stem}", []).append(picture)
    for path in filter(Path.is_file, (folder.cubes, *folder.figures.glob("*-agreement.png"))):
        shown[f"figures/{path.stem}"] = wandb.Image(str(path))
    if result.volumes:
        keys = dict.fromkeys(key for volume in result.volumes for key in volume.scores)
        columns: list[str | int] = ["id", "split", *keys]
        rows = [[v.id, v.split, *map(v.scores.get, keys)] for v in result.volumes]
        shown["volumes"] = wandb.Table(columns=columns, data=rows)
    return shown


def summary(result: Result) -> dict[str, Any]:
    """The final scores, with what it took to get them and what went wrong."""
    values = result.model_dump(
        include={"protocol", "parameters", "training_seconds", "labels_used", "threshold"}
    )
    values["failed"], values["findings"] = result.has_failed, "\n".join(map(str, result.findings))
    values |= {f"settings/{name}": x for name, x in result.own_settings.items()}
    for split, scores in (("val", result.val), ("test", result.test)):
        values |= {f"{split}/{name}": value for name, value in scores.items()}
    return values


def result_artifact(result: Result, folder: RunFolder, run_id: str, replaces: Sequence[str]) -> Any:
    """result.json, for `leaderboard --wandb`, which leaves out the runs that it `replaces`."""
    import wandb

    # An immutable file is read where it lies, not from a copy in the user's home.
    result.write(copy := folder.wandb / RESULT_FILE)
    metadata = {"replaces": list(replaces)}
    artifact = wandb.Artifact(f"result-{run_id}", type="result", metadata=metadata)
    artifact.add_file(str(copy.resolve()), policy="immutable", skip_cache=True)
    return artifact
