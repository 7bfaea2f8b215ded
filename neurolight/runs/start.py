"""`start_from`: a network's first weights, from a run or from a checkpoint."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from textwrap import shorten
from typing import Self

from torch import Tensor, nn

from neurolight.config.keys import Config, as_text, flatten
from neurolight.data import Preprocessing
from neurolight.digests import digest, digest_file
from neurolight.errors import InputError
from neurolight.methods import Method
from neurolight.runs.checkpoints import header_of, read_weights
from neurolight.runs.folder import RunFolder
from neurolight.runs.holdout import Seen
from neurolight.runs.result import Result, read_result
from neurolight.shipped import GENERALIST, GENERALIST_FOLDER

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Start:
    """A file of weights, and the record of its run if it lies in a finished one."""

    weights: Path
    result: Result | None

    @classmethod
    def find(cls, source: str) -> Self:
        path = GENERALIST_FOLDER if source == GENERALIST else Path(source)
        if path.is_file():
            folder = RunFolder(path.parent.parent)
            is_of_run = path.parent == folder.best.parent and folder.result.exists()
            return cls(path, read_result(folder.result) if is_of_run else None)
        if not ((folder := RunFolder(path)).result.exists() and folder.best.exists()):
            raise InputError(
                f"{source}: is no finished run with weights, and no checkpoint, for start_from"
            )
        return cls(folder.best, read_result(folder.result))

    @property
    def recipe(self) -> str:
        """What the folds of a cross-validation share, though each has a parent of its own."""
        if self.result is None:
            return digest_file(self.weights)
        name = self.weights.stem
        return self.result.recipe if name == "best" else digest(self.result.recipe, name)

    @cached_property
    def seen(self) -> Seen:
        """Another program's weights do not say what they have seen."""
        if self.result:
            return Seen.recorded_in(self.result)
        return Seen(**header["seen"]) if (header := header_of(self.weights)) else Seen()

    @property
    def labels_used(self) -> bool:
        """Weights without a record are taken to have seen labels."""
        return self.result is None or bool(self.result.labels_used)

    def load_into(self, model: Method, config: Config) -> None:
        """Fill the method's `network`, or all of a method that has none."""
        network = getattr(model, "network", model)
        try:
            network.load_state_dict(_part_for(network, read_weights(self.weights)))
        except RuntimeError as error:
            raise InputError(
                f"{config['start_from']}: does not fit the network that the config describes; "
                f"{self._remedy(config, error)}"
            ) from error
        if self.result is None:
            return
        before = Preprocessing(**self.result.preprocessing or {}).normalisation
        if before != (now := model.preprocessing.normalisation):
            log.warning(
                "%s was trained with the normalisation %s, and this run uses %s; to keep it, set "
                "data.preprocessing.normalisation",
                *(config["start_from"], before, now),
            )

    def _remedy(self, config: Config, error: RuntimeError) -> str:
        """The settings in which the two networks differ, if those are known."""
        theirs, ours = flatten(self.result.config if self.result else {}), flatten(config)
        keys = [k for k in theirs if k.startswith("model.network") and theirs[k] != ours.get(k)]
        flags = " ".join(f"--{key} {as_text(theirs[key])}" for key in keys)
        return f"pass {flags}" if keys else shorten(f"torch says: {error}", 300)


def _part_for(network: nn.Module, state: dict[str, Tensor]) -> dict[str, Tensor]:
    """Another program may hold the network under any name, such as `model.` or `net._orig_mod.`."""
    wanted = list(network.state_dict())
    ends = [key.removesuffix(wanted[0]) for key in state if f".{key}".endswith(f".{wanted[0]}")]
    whole = [prefix for prefix in ends if all(prefix + key in state for key in wanted)]
    prefix = "network." if "network." in ends else next(iter(whole or ends), "")
    return {key.removeprefix(prefix): x for key, x in state.items() if key.startswith(prefix)}
