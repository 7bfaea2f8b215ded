"""A mask as a labelling tool saved it, laid on its image's grid."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from neurolight import io
from neurolight.arrays import Mask, Volume
from neurolight.data.labels.grids import on_grid_of
from neurolight.data.labels.mask_values import TRANSPARENT, ValueCounts, Values
from neurolight.errors import LocatedError
from neurolight.io.images.hyperstack import Hyperstack, SeveralChannels
from neurolight.io.images.opening import open_hyperstack
from neurolight.io.images.palettes import COLOUR_BITS, read_indexed
from neurolight.progress import silenced
from neurolight.volumes.blocks import LazyVolume, Region, blocks


@dataclass(frozen=True)
class ImageLayout:
    """What a row says of its image, which holds for its masks too."""

    path: Path
    shape: tuple[int, ...]
    axes: str | None
    channel: int | None
    open: Callable[[], AbstractContextManager[io.LazyImage]]


@dataclass(frozen=True, eq=False)
class MaskFile:
    """A mask's values on its image's grid, unread.

    Attributes:
        values: Numbers if it is grey. Otherwise codes, which hold a number and a colour: the
            number is the index, or the colour's strongest part.
        brightness: Of indexed colours, as an image would show them.
    """

    path: Path
    image: ImageLayout
    values: LazyVolume
    kind: Literal["grey", "indices", "colours"]
    brightness: LazyVolume | None

    def ignored(self, chosen: Values, ignored: Values) -> LazyVolume:
        """Where it has an ignored value. A slice is empty if nothing in it is `marked`."""
        mask = self._masked(lambda block: ignored.among(block, coloured=self.kind != "grey"))
        if not ignored.empty_slices or mask.ndim < 3:
            return mask
        is_empty = np.ones(len(mask), bool)
        for region, block in blocks(self.marked(chosen, ignored)):
            is_empty[region[0]] &= ~block.any(axis=(1, 2))
        return replace(mask, read=lambda at: mask.read(at) | is_empty[at[0], None, None])

    def instances(self) -> LazyVolume:
        """Where it is not 0, for a mask that may give each object a number of its own."""
        counts = ValueCounts.of(self.values).counts
        if len(counts) > 2 and 2 * counts[0] > counts.total() and not any(v % 1 for v in counts):
            return self._masked(lambda block: block != 0)
        return self.marked(Values(), Values(), remedy="save it with 0 for the background")

    def marked(self, chosen: Values, ignored: Values, *, remedy: str | None = None) -> LazyVolume:
        """Where it has a chosen value, or if none is chosen, its one value other than 0.

        Args:
            remedy: For a file with several. By default, the error suggests `label_values`.
        """
        coloured, seen = self.kind != "grey", set[float]()
        if not (chosen or ignored.ranges or ignored.colours) and self.is_black_and_one_colour:
            assert self.brightness is not None
            return replace(self, values=self.brightness)._masked(lambda block: block != 0)
        # Where 0 means unlabelled, a lone other value may as well be the background.
        is_open = ignored.among(np.zeros(1, np.int64), coloured=coloured)[0]

        def mark(block: Volume) -> Mask:
            numbers = block >> COLOUR_BITS if coloured else block
            mask = chosen.among(block, coloured=coloured) if chosen else numbers != 0
            if ignored:
                mask &= ~ignored.among(block, coloured=coloured)
            if not chosen and (found := (numbers if self.kind == "indices" else block)[mask]).size:
                seen.update((found.min(), found.max()))
                if len(seen) > 1 or is_open:
                    raise self._unclear(remedy)
            return mask

        return self._masked(mark)

    @cached_property
    def is_black_and_one_colour(self) -> bool:
        """Whether a palette shows a plain mask. Its indices may then differ from slice to slice."""
        if self.brightness is None:
            return False
        codes, shown = ValueCounts.of(self.values), ValueCounts.of(self.brightness)
        colours = {code % (1 << COLOUR_BITS) for code in codes.counts}
        is_plain = len(shown.counts.keys() - {0}) <= 1 and len(shown.counts) == len(colours)
        hides_indices = len(colours) == 1 < len(codes.counts)
        has_light_ground = shown.commonest != 0 and int(codes.commonest) >> COLOUR_BITS == 0
        return is_plain and not hides_indices and not has_light_ground

    def listing(self) -> str:
        """Its values and their shares, for a message."""
        return ValueCounts.of(self.values).listing(self._name)

    def _masked(self, mark: Callable[[Volume], Mask]) -> LazyVolume:
        values = self.values
        return replace(values, dtype=np.dtype(bool), read=lambda region: mark(values.read(region)))

    def _unclear(self, remedy: str | None) -> LocatedError:
        with silenced("neurolight.io"), self.image.open() as image:
            is_alike = image.voxels.shape == self.values.shape
            tally = ValueCounts.of(self.values, image.voxels if is_alike else None)
        numbers = [v if self.kind == "grey" else int(v) >> COLOUR_BITS for v in tally.counts]
        by_colour = self.kind == "colours" or len(set(numbers)) < len(numbers)
        remedy = remedy or tally.advice(_colour if by_colour else self._number, numbers)
        return LocatedError(
            self.path,
            f"is not a plain mask, as it has the values {tally.listing(self._name)}; {remedy}",
        )

    def _number(self, value: float) -> str:
        return f"{value:.10g}" if self.kind == "grey" else str(int(value) >> COLOUR_BITS)

    def _name(self, value: float) -> str:
        if self.kind == "indices":
            return f"{self._number(value)} = {_colour(value)}"
        return _colour(value) if self.kind == "colours" else self._number(value)


@contextmanager
def open_mask_file(path: Path, image: ImageLayout) -> Iterator[MaskFile]:
    """Raise unless it has its image's shape, once its axes and its orientation are the image's."""
    with open_hyperstack(path) as whole:
        stack = whole.squeezed()
        axes = _axes(stack, image)
        indexed = read_indexed(path, stack.array.shape)
        has_colours = "S" in (axes or stack.axes)
        count = stack.array.shape[stack.axes.index("S")] if has_colours else 0
    axes = axes and axes.replace("S", "C")
    channel = image.channel if "C" in (axes or stack.axes) else None
    with _opened(path, axes, range(count) if has_colours else channel) as opened:
        values, brightness = opened.voxels, None
        kind: Literal["grey", "indices", "colours"] = "grey"
        if has_colours and (codes := _colour_codes(opened.channels)) is not None:
            values, kind = codes, "colours"
        elif indexed is not None:
            coded = Hyperstack.of(path, indexed, axes or stack.axes).volume(channel)
            values, brightness = replace(values, dtype=coded.dtype, read=coded.__getitem__), values
            kind = "indices"
        if opened.placement is not None:
            with silenced("neurolight.io"), image.open() as target:
                turn = on_grid_of(path, opened, image.path, target)
            if turn is not None:
                values, brightness = turn(values), None if brightness is None else turn(brightness)
        if values.shape != image.shape:
            raise LocatedError(
                path,
                f"the mask's shape is {values.shape} but its image's is {image.shape}; "
                f"they must be equal{_shape_advice(values.shape, image.shape)}",
            )
        yield MaskFile(path, image, values, kind, brightness)


@contextmanager
def _opened(
    path: Path, axes: str | None, channel: int | Sequence[int] | None
) -> Iterator[io.LazyImage]:
    with ExitStack() as files:
        try:
            with silenced("neurolight.io"):  # a mask's own spacing is not used
                image = files.enter_context(io.open_image(path, axes=axes, channel=channel))
        except SeveralChannels as error:
            raise LocatedError(
                path,
                "is a mask with several channels; save the neurites' channel alone, as with "
                "'neurolight convert MASK OUT.tif --channel N'",
            ) from error
        yield image


def _shape_advice(own: tuple[int, ...], shape: tuple[int, ...]) -> str:
    if sorted(own) == sorted(shape):
        return ", so save it with its axes in the image's order"
    if own == shape[1:]:
        return ", so project the image too, or put the mask in its slice of an empty stack"
    return ", so export it on the whole image's grid, neither cropped nor scaled"


def _own_axes(stack: Hyperstack, shape: tuple[int, ...]) -> str:
    if stack.array.shape == shape and stack.axes[1:] == "YX":
        return "ZYX"
    return stack.axes if "Z" in stack.axes else stack.axes.replace("Q", "Z", 1)


def _axes(stack: Hyperstack, image: ImageLayout) -> str | None:
    """The row's axes, with or without channels, or else the file's. None if neither fits."""
    own, stated = _own_axes(stack, image.shape), (image.axes or "").upper()
    plain = stated.replace("C", "")
    rows = [f"{plain}S"] * stack.axes.endswith("S") + [plain, stated]
    # In a cube any order fits. A file of another format that names its axes is then believed.
    is_alike = "Q" in stack.axes or stack.path.suffix == image.path.suffix
    for axes in [*rows, own] if is_alike else [own, *rows]:
        sizes = dict(zip(axes, stack.array.shape, strict=False))
        fits = tuple(sizes[axis] for axis in "ZYX" if axis in sizes) == image.shape
        if fits and len(sizes) == len(axes) == len(stack.axes) and set(axes) <= set("ZYXCS"):
            return axes
    return None


def _colour_codes(parts: Sequence[LazyVolume]) -> LazyVolume | None:
    """None if they are a grey picture that was saved in colour."""
    shown, alpha = (parts[:-1], parts[-1]) if len(parts) in (2, 4) else (parts[:3], None)
    has_holes = alpha is not None and alpha.min() == 0 < alpha.max()

    def read(region: Region) -> Volume:
        red, green, blue = ([_as_byte(part.read(region)) for part in shown] * 3)[:3]
        number, colour = np.maximum.reduce([red, green, blue]), red << 16 | green << 8 | blue
        if not has_holes:
            return number << COLOUR_BITS | colour
        assert alpha is not None
        drawn = np.where(number, number, 255) << COLOUR_BITS | colour
        return np.where(alpha.read(region) == 0, TRANSPARENT, drawn)

    first, *others = shown
    pairs = ((block, other[region]) for other in others for region, block in blocks(first))
    is_grey = not has_holes and all(np.array_equal(*pair) for pair in pairs)
    return None if is_grey else replace(first, dtype=np.dtype(np.int64), read=read)


def _as_byte(block: Volume) -> Volume:
    """Of 16 bits, both a scaled value and a small one keep their byte."""
    whole = (np.rint(block * 255) if block.dtype.kind == "f" else block).astype(np.int64)
    return (whole >> 8 | whole) & 255


def _colour(code: float) -> str:
    colour = int(code) % (1 << COLOUR_BITS)
    return "0" if colour == TRANSPARENT else f"#{colour:06x}"
