"""A train volume as the network sees it, kept in the store for cubes to be cut from."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from neurolight.data.cubes import CubeSource
from neurolight.data.preprocessing.pipeline import VERSION, Preprocessing
from neurolight.data.preprocessing.resampling import resampled
from neurolight.data.store import PreparedImage, Store, StoredArray, StoredImage, StoredMask
from neurolight.data.volumes import StoredVolume
from neurolight.volumes.blocks import AnyVolume


def cube_source(
    volume: StoredVolume, label: StoredMask, preprocessing: Preprocessing, store: Store
) -> CubeSource:
    """The normalised channels and the masks, all at the target spacing."""
    resampling = preprocessing.resampling(volume.lazy_image)
    shape = resampling.target if resampling else volume.image.shape
    first, *others = (_prepared(image, shape, preprocessing, store) for image in volume.channels)
    ignore = volume.ignore and _reshaped(volume.ignore, shape, store)
    return CubeSource(first, _reshaped(label, shape, store), ignore, others)


def in_memory(sources: Sequence[CubeSource], room: float) -> list[CubeSource]:
    """The same sources, with as many of their arrays in memory as fit in `room` bytes.

    Masks go first, as they are small and slow to unpack. Forked loader workers share the arrays.
    """

    def held(array: Any) -> Any:
        nonlocal room
        if not isinstance(array, StoredArray) or array.nbytes > room:
            return array
        room -= array.nbytes
        return array.in_memory()

    masks = [(held(source.label), held(source.ignore)) for source in sources]
    return [
        CubeSource(held(source.image), *pair, [*map(held, source.other_channels)])
        for source, pair in zip(sources, masks, strict=True)
    ]


def _prepared(
    image: StoredImage, shape: tuple[int, ...], preprocessing: Preprocessing, store: Store
) -> StoredImage | PreparedImage:
    if shape == image.shape and preprocessing.key == ["mean_variance"]:
        return image

    def source() -> AnyVolume:
        if shape == image.shape:
            return preprocessing.normalised(image.lazy)
        voxels = resampled(image.lazy, shape)
        return preprocessing.normalised(voxels, preprocessing.measure(voxels, original=image.lazy))

    return store.prepared((VERSION, image.digest, shape, *preprocessing.key), source)


def _reshaped(mask: StoredMask, shape: tuple[int, ...], store: Store) -> StoredMask:
    if mask.shape == shape:
        return mask
    key = "resampled", VERSION, mask.digest, shape
    return store.mask(key, lambda: nullcontext(resampled(mask.lazy, shape)))
