"""ScanImage's TIFFs, whose pages run through channels, frames and slices in turn."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile

from neurolight.errors import LocatedError
from neurolight.io.geometry import micrometres
from neurolight.io.images.containers import split_member

_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?|\binf\b|\btrue\b|\bfalse\b", re.IGNORECASE)
_WORDS = {"true": 1.0, "false": 0.0}


class Header:
    """The settings, each known by the end of its name, as versions 3, 4, 5 and later spell it."""

    def __init__(self, tiff: TiffFile) -> None:
        page = tiff.pages.first
        lines = (
            line.partition("=") for line in f"{page.description}\n{page.software}".splitlines()
        )
        static = (tiff.scanimage_metadata or {}).get("FrameData", {})
        self._values = {name.strip(): value for name, _, value in lines}
        self._values |= {name: str(value) for name, value in static.items()}

    def numbers(self, *names: str) -> list[float]:
        """Those of the first setting that is there and has any."""
        for name in names:
            for key, text in self._values.items():
                if key.endswith(f".{name}") and (found := _NUMBER.findall(text)):
                    return [_WORDS[w] if w in _WORDS else float(w) for w in map(str.lower, found)]
        return []

    def count(self, *names: str, default: int = 0) -> int:
        """Inf, which stands for "until stopped", counts as unknown."""
        first = [*self.numbers(*names), math.inf][0]
        return int(first) if 0 <= first < math.inf else default


def page_numbers(path: Path, header: Header, pages: int) -> tuple[NDArray[np.intp], str]:
    """Which page each plane is on, and that array's axes."""
    saved = header.numbers("hChannels.channelSave", "channelsSave")
    channels = len(saved) or header.count("numberOfChannelsSave") or 1
    frames = np.arange(pages // channels * channels).reshape(-1, channels)
    slices = header.count("actualNumSlices", "hStackManager.numSlices", "stackNumSlices")
    slices = slices or header.count("numberOfZSlices")
    if not slices:
        return frames, "QC"
    if slices == 1 or len(frames) == 1 or not header.count("hStackManager.enable", default=1):
        return frames, "TC"
    repeats = header.count("framesPerSlice", "acqNumFrames", "numberOfFrames")
    averaged = header.count("logAverageFactor", "loggingAverageFactor", "numAvgFramesSave")
    repeats = max(repeats // (averaged or 1), 1)
    if len(frames) == slices or (header.count("acq.averaging") and not averaged):
        repeats = 1
    period = slices * repeats
    if header.count("hFastZ.enable", "fastZEnable"):
        # A fast stack has one frame of each slice, and then those of the way back.
        back = header.count("numDiscardFlybackFrames", "fastZNumDiscardFrames")
        period = header.count("numFramesPerVolumeWithFlyback") or slices + back
        repeats = repeats if period >= slices * repeats else 1
    volumes = (len(frames) + period - slices * repeats) // period
    if (not volumes or len(frames) > volumes * period) and not split_member(path)[1]:
        raise LocatedError(
            path,
            f"its {pages} pages end within a stack of {slices} slices; if the scan is spread over "
            f"several files, join them first, and if it was stopped, name {path / '0'} for "
            + ("its whole stacks" if volumes else "the slices that it has"),
        )
    if not volumes:
        volumes, slices = 1, len(frames) // repeats
    volume, repeat, z = np.indices((volumes, repeats, slices))
    return frames[volume * period + z * repeats + repeat].reshape(-1, slices, channels), "TZC"


def spacing(header: Header, shape: tuple[int, ...]) -> dict[str, float | None]:
    """The step between slices, and the pixel of a calibrated field of view."""
    step = header.numbers("actualStackZStepSize", "stackZStepSize", "zStepSize")
    if len(depths := header.numbers("hStackManager.zs")) > 1:
        steps = np.diff(list(dict.fromkeys(depths)))
        step = [steps[0]] if len(steps) and np.allclose(steps, steps[0], rtol=0.01) else step
    sizes = {"Z": micrometres(abs(step[0]), "um")} if step else {}
    corners = header.numbers("imagingFovUm")
    if len(corners) == 8 and not header.count("mroiEnable"):
        first, second, third, _ = np.reshape(corners, (4, 2))
        sizes["X"] = micrometres(math.dist(first, second) / shape[1], "um")
        sizes["Y"] = micrometres(math.dist(second, third) / shape[0], "um")
    return sizes
