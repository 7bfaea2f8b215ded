"""From a path to the array that it names, whatever holds it."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from textwrap import shorten

from neurolight.digests import digest, digest_file
from neurolight.errors import InputError, LocatedError
from neurolight.io.formats import IMAGES, SLICES, companions, module_for, refuse_foreign
from neurolight.io.images.containers import PICK, NoSuchMember, is_stored, is_zarr, split_member
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.limits import check_header
from neurolight.io.images.slices import slice_files, stack_slices, tiffs_among


@contextmanager
def open_hyperstack(path: Path) -> Iterator[Hyperstack]:
    """The file's array with all its axes."""
    with ExitStack() as files:
        with as_input_errors(path), warnings.catch_warnings(action="ignore"):
            if not is_stored(path):
                raise _absent(path)
            stack = _read(path, files)
            sizes = zip(stack.axes, stack.array.shape, strict=True)
            check_header(path, stack.array.shape, [size for axis, size in sizes if axis in "YX"])
        yield stack


def digest_source(path: Path) -> str:
    """A hash of all that decides what is read from a path, for an image or any other file."""
    stored, member = split_member(path)
    return digest([digest_file(file) for file in (stored, *companions(path))], member)


@contextmanager
def as_input_errors(path: Path) -> Iterator[None]:
    """Turn whatever a reader raises into an `InputError` that names the file."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise LocatedError(path, f"cannot be read ({error.strerror}); check its rights") from error
    except MemoryError as error:
        raise LocatedError(path, f"does not fit in memory ({error}); crop it") from error
    except Exception as error:
        # The libraries and their codecs share no error for bad bytes, and some quote them.
        cause = shorten(str(error), 160, placeholder=" ...") or type(error).__name__
        raise LocatedError(
            path,
            f"is cut short, damaged or not what its name says ({cause}); copy or export it again",
        ) from error


def _absent(path: Path) -> LocatedError:
    """The error for a missing path. For pair.h5:raw, as other tools write it, it suggests ours."""
    meant = Path(re.sub(r"(?<=\w\w):+", "/", str(path)))
    remedy = f"name an image in a file as {meant}" if split_member(meant)[1] else "check the path"
    return LocatedError(path, f"no such file or folder; {remedy}")


def _read(path: Path, files: ExitStack) -> Hyperstack:
    stored, member = split_member(path)
    if stored.is_dir() and not is_zarr(stored):
        if not (member and (pick := PICK.fullmatch(path.name))):
            return _read_folder(path, files)
        if (axis := pick[1].upper()) not in (stack := _read(path.parent, files)).axes:
            raise _absent(path)
        return replace(stack.at(axis, int(pick[2])), path=path)
    module = module_for(".zarr" if stored.is_dir() else stored, IMAGES)
    try:
        if member and not getattr(module, "HAS_MEMBERS", False):
            raise NoSuchMember(
                path, f"{stored.name} holds no image {member!r}; name the file alone"
            )
        return module.read(path, files)
    except NoSuchMember:
        if not (member and (pick := PICK.fullmatch(path.name))):
            raise
    return replace(_read(path.parent, files).at(pick[1].upper(), int(pick[2])), path=path)


def _read_folder(folder: Path, files: ExitStack) -> Hyperstack:
    if not (slices := slice_files(folder)):
        refuse_foreign(folder)
        raise LocatedError(
            folder,
            f"is a folder without slices ({', '.join(SLICES)}); "
            "name an image, or the folder that holds its slices",
        )
    tiffs = tiffs_among(slices)
    if tiffs[1:] and set(tiffs[1:]) <= set(companions(tiffs[0])):  # an OME-TIFF in many files
        if (count := module_for(tiffs[0], IMAGES).count_images(tiffs[0])) > 1:
            raise LocatedError(
                folder, f"holds an OME-TIFF of {count} images, such as positions; name one file"
            )
        return _read(tiffs[0], files)
    return stack_slices(folder, slices, _open_slice)


@contextmanager
def _open_slice(path: Path) -> Iterator[Hyperstack]:
    with open_hyperstack(path) as stack, as_input_errors(path):
        yield stack.squeezed()
