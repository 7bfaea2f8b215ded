"""Measurements of the traced trees against the ground truth's, one dot for each volume."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from neurolight.atomic import writing

_PANELS = {
    "length": ("length", "Length in voxels"),
    "branch": ("branch_points", "Branch points"),
}


def draw_agreement(
    path: Path, volumes: Sequence[Mapping[str, float]], means: Mapping[str, float], *, title: str
) -> None:
    """Scatter the lengths and the branch counts of `MorphometryMetric` about the identity line."""
    panels = {
        name: (key, heading, measured)
        for name, (key, heading) in _PANELS.items()
        if (measured := [scores for scores in volumes if f"gold_{key}" in scores])
    }
    with matplotlib.style.context("default"):
        figure = Figure(figsize=(4.5 * len(panels), 5.2), dpi=100, layout="constrained")
        figure.suptitle(title, weight="bold")
        for axes, (name, (key, heading, measured)) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
        ):
            gold, traced = ([scores[k] for scores in measured] for k in (f"gold_{key}", key))
            limits = 0, 1.05 * max(*gold, *traced, 1)
            if f"{name}_r2" in means:
                identity, pearson = means[f"{name}_r2"], means[f"{name}_pearson_r2"]
                heading += f"\nR² {identity:.3f} about the line, Pearson's r² {pearson:.3f}"
            axes.plot(limits, limits, color="0.6", linewidth=1)
            axes.plot(gold, traced, "o", color="#0072B2", alpha=0.75, clip_on=False)
            axes.set(xlim=limits, ylim=limits, xlabel="gold", ylabel="traced", aspect="equal")
            axes.set_title(heading, fontsize=11)
        with writing(path, overwrite=True) as draft:
            figure.savefig(draft)
