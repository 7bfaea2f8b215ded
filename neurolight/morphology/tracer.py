"""What every tracer promises."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from neurolight.arrays import Points, Spacing
from neurolight.errors import InputError
from neurolight.morphology.tree import Tree
from neurolight.volumes.blocks import AnyVolume


@dataclass(frozen=True, kw_only=True)
class Tracer(ABC):
    """Turns a volume into trees. A subclass's fields are its config schema."""

    version: ClassVar[int]
    """Raised when the output changes, so that old and new scores are not ranked together."""

    @abstractmethod
    def trace(
        self, volume: AnyVolume, spacing: Spacing | None = None, *, threshold: float | None = None
    ) -> Tree:
        """Trace every bright structure, in voxel coordinates.

        The tree is empty if nothing is foreground. It is so too, with a warning, if the foreground
        is large and fills about half the volume or is scattered like noise. One that does not fit
        in memory raises an `InputError`.

        Args:
            volume: A raw image, a mask or a probability map, (z, y, x) or (y, x).
            spacing: Only its ratios matter. Without it, voxels are taken for cubes.
            threshold: Neurites rise above it. By default it is found from the volume, which must
                then fit in memory. With one, a 3D `LazyVolume` of numbers is read in blocks.
        """


def require_settings(tracer: Any) -> None:
    """Check the settings that the path tracer and the arbor tracer share."""
    if not 0 < tracer.dip <= 1:
        raise InputError(f"the tracer's dip is {tracer.dip}; give a share above 0 and up to 1")
    for name in "min_branch", "max_gap", "min_length":
        if not 0 <= (getattr(tracer, name) or 0) < math.inf:
            raise InputError(f"the tracer's {name} is {getattr(tracer, name)}; give 0 or more")


def seeded(trace: Callable[..., Tree], seeds: Points | None) -> Callable[..., Tree]:
    """A tracer's or a method's `trace`, with any seeds given to it. Not every one takes them."""
    if seeds is None:
        return trace
    if "seeds" not in inspect.signature(trace).parameters:
        raise InputError(f"{trace.__qualname__} takes no seeds; leave them out, or use ArborTracer")
    return partial(trace, seeds=seeds)
