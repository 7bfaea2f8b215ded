"""Choose a file's format by its name.

A format is a module with `read`, and perhaps `write`. One that can be written a block at a time
has `create` and `reopen`. An image format may have `linked_names`, and `HAS_MEMBERS` if its
`read` takes a path that goes on inside the file. A tracing format may have `read_coordinates`.
It is imported when first used. To add one, list its suffixes here.
"""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType

from neurolight.arrays import Spacing
from neurolight.errors import LocatedError
from neurolight.io.images.containers import is_zarr, split_member
from neurolight.io.images.image import Image, LazyImage
from neurolight.io.tracings.coordinates import Coordinates, Grid
from neurolight.morphology.tree import Tree

MANIFEST_FILE = "manifest.csv"

TIFF = {".tif": "tiff.reading", ".tiff": "tiff.reading"}
SLICES = TIFF | dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), "pictures")
STREAMED = {".h5": "hdf5", ".hdf5": "hdf5", ".zarr": "ome_zarr"}
WRITTEN = dict.fromkeys(TIFF, "tiff.writing") | STREAMED
WRITTEN |= {".png": "pictures", ".nii": "nifti", ".nii.gz": "nifti"}
WRITTEN |= {".v3draw": "vaa3d", ".nrrd": "nrrd"}
IMAGES = WRITTEN | SLICES | dict.fromkeys((".btf", ".tf2", ".tf8", ".lsm"), "tiff.reading")
IMAGES |= {".v3dpbd": "vaa3d", ".nhdr": "nrrd", ".hdf": "hdf5", ".ims": "imaris"}
IMAGES |= {".nd2": "nikon", ".lif": "leica", ".czi": "zeiss"}
TRACINGS = {".swc": "swc", ".eswc": "swc", ".swc.txt": "swc", ".ndf": "neuronj", ".traces": "snt"}
TRACINGS |= {".asc": "neurolucida"}

_NEUROLUCIDA = "save it in Neurolucida as an ASCII file (.asc)"
_WEBKNOSSOS = "convert it to SWC with navis (read_nml or read_nmx, then write_swc)"
FOREIGN_TRACINGS = {
    ".dat": f"may be Neurolucida's binary format; if so, {_NEUROLUCIDA}",
    ".nrx": f"is Neurolucida Explorer's format; {_NEUROLUCIDA}",
    ".xml": f"may be Neurolucida's XML; if so, {_NEUROLUCIDA}",
    ".hoc": "is NEURON's format, which Imaris also exports; convert it to SWC with "
    "NLMorphologyConverter",
    ".nml": f"is a skeleton of KNOSSOS or webKnossos, or NeuroML; for a skeleton, {_WEBKNOSSOS}",
    ".nmx": f"is pyKNOSSOS's format; {_WEBKNOSSOS}",
    ".am": "is Amira's format; convert it to SWC with nat (read.neuron, then write.neuron)",
    ".ano": "is Vaa3D's list of linked files; give the .swc or .eswc file that it names",
    ".mtr": "is the TREES toolbox's format; save it there with swc_tree",
    **dict.fromkeys((".swc.gz", ".swc.zip", ".eswc.gz"), "is compressed; unpack it"),
}
"""Tracing formats that are not read, each with the way to one that is."""
PACKAGES = {name: name for name in ("czifile", "hdf5plugin", "liffile", "nd2")}
PACKAGES |= {"nrrd": "pynrrd"}
"""The distributions of the extra `formats`, by the name that is imported."""

_BIO_FORMATS = (
    "export it as OME-TIFF with Fiji (Plugins > Bio-Formats), or with 'bfconvert IN OUT.ome.tif'"
)
_FIJI = "open it in Fiji, and save it as TIFF"
_N5 = (
    "an N5 container",
    "open it in Fiji (File > Import > HDF5/N5/Zarr/OME-NGFF), and export it as TIFF or OME-TIFF",
)
_KNOWN = {
    suffix: (name, remedy)
    for suffixes, name, remedy in [
        (".oib .oif .oir .vsi .ets", "an Olympus image", _BIO_FORMATS),
        (".zvi", "a Zeiss AxioVision image", _BIO_FORMATS),
        (".lei .lof .xlef .xlif .scn", "a Leica image", _BIO_FORMATS),
        (".dv .r3d", "a DeltaVision image", _BIO_FORMATS),
        (".stk .nd", "a MetaMorph image", _BIO_FORMATS),
        (".ics .ids", "an ICS image", _BIO_FORMATS),
        (".sld .sldy", "a SlideBook image", _BIO_FORMATS),
        (".mvd2", "a Volocity library", _BIO_FORMATS),
        (".pic", "a Bio-Rad image", _BIO_FORMATS),
        (".dcimg .ndpi", "a Hamamatsu image", _BIO_FORMATS),
        (".svs .qptiff", "a slide scanner's image", _BIO_FORMATS),
        (".msr .obf", "an Imspector image", _BIO_FORMATS),
        (".mrc .rec", "an MRC image", _BIO_FORMATS),
        (".dm3 .dm4", "a Gatan image", _BIO_FORMATS),
        (".dcm .dicom", "a DICOM image", _BIO_FORMATS),
        (".am", "an Amira image", _BIO_FORMATS),
        (".klb", "a KLB image", _BIO_FORMATS),
        (".jp2 .j2k .jpx", "a JPEG 2000 image", _BIO_FORMATS),
        (".hdr .img", "an Analyze image", _BIO_FORMATS),
        (".gif .avi .pgm .fits", "a picture or a film", _FIJI),
        (".mha .mhd .vtk", "an ITK image", "open it in ITK-SNAP, and save it as NIfTI or NRRD"),
        (".npy .npz", "a NumPy array", "load it, and save it with tifffile.imwrite"),
        (".mat", "a MATLAB file", "save the array as HDF5, with h5create and h5write"),
        (".raw", "raw voxels", "import it in Fiji (File > Import > Raw), and save it as TIFF"),
        (".ome", "OME metadata", "name one of the .ome.tif files that it describes"),
        (".xml", "XML", "if it describes an image, name the .h5 or .ome.tif file beside it"),
        (".labeling", "a Labkit labelling", "open it in Labkit, and export it as a bitmap in TIFF"),
        (".ilp", "an ilastik project", "open it in ilastik, and export its labels as HDF5 or TIFF"),
        (".roi", "an ImageJ selection", "open it in Fiji, and save Edit > Selection > Create Mask"),
        (".zip", "an archive", "unpack it, and name the image in it"),
        (".n5", *_N5),
    ]
    for suffix in suffixes.split()
}


def check_image_suffix(path: Path | str) -> None:
    """Raise if `write_image` knows no format by this name. Call it before long work."""
    if not suffix_of(path, WRITTEN):
        raise LocatedError(
            path, f"no image format is written by this name; end it in one of {', '.join(WRITTEN)}"
        )
    if suffix_of(path, WRITTEN) == ".nrrd":
        module_for(path, WRITTEN)  # it needs the extra


def is_image(path: Path | str) -> bool:
    """Whether the name is that of an image that can be read. The file is not opened."""
    stored, member = split_member(Path(path))
    return bool(suffix_of(stored if member and stored.is_file() else path, IMAGES))


def is_tracing(path: Path | str) -> bool:
    """Whether the name is that of a tracing. The file is not opened."""
    return bool(suffix_of(path, TRACINGS))


def has_swc_twin(path: Path) -> bool:
    """Whether it is a Neurolucida file beside its export, which a folder's reader then prefers."""
    return path.suffix.lower() == ".asc" and any(
        path.with_suffix(suffix).is_file() for suffix in (".swc", ".SWC", ".eswc")
    )


def is_foreign_tracing(path: Path | str) -> bool:
    """Whether the name is that of a tracing which must be exported before it can be read."""
    return bool(suffix_of(path, FOREIGN_TRACINGS)) and not is_image(path)


def read_tracing(path: Path | str) -> Tree:
    """Read a tracing, in the units of its file."""
    return module_for(path, TRACINGS).read(Path(path))


def read_coordinates(path: Path | str) -> Coordinates:
    """What a tracing's file says of its coordinates."""
    read = getattr(module_for(path, TRACINGS), "read_coordinates", None)
    return read(Path(path)) if read else Coordinates()


def read_tracing_spacing(path: Path | str) -> Spacing | None:
    """The micrometres in one unit of a tracing's coordinates, where the file says it."""
    return read_coordinates(path).unit


def read_tracing_shape(path: Path | str) -> tuple[int, ...] | None:
    """The shape of the image that was traced, where the tracing's file says it."""
    return read_coordinates(path).shape


def read_tracing_in_voxels(path: Path | str, image: Image | LazyImage | None = None) -> Tree:
    """As `read_tracing`, but lengths become voxels: the image's, or else those the file records.

    Where neither has a known size, the coordinates stay as they are.
    """
    tree, header = read_tracing(path), read_coordinates(path)
    voxels = Grid.of(image) if image else None
    if image and any(image.known_sizes) and header.is_physical and not (header.grid or voxels):
        raise LocatedError(
            path, "holds lengths, but its image's voxels have no size along an axis; give a spacing"
        )
    grid = header.grid_on(voxels)
    return tree if grid is None else grid.to_voxels(tree)


def companions(path: Path) -> list[Path]:
    """The other files that an image's file takes voxels or their spacing from."""
    stored = split_member(path)[0]
    if not (is_zarr(stored) or (stored.is_file() and is_image(stored))):
        return []
    try:
        module = module_for(".zarr" if stored.is_dir() else stored, IMAGES)
        names: list[str] = getattr(module, "linked_names", lambda _: [])(path)
    except Exception:  # reading it will say what is wrong
        return []
    files = {stored.parent / name for name in names} - {stored}
    return sorted(file for file in files if file.is_file())


def bare_name(path: Path) -> str:
    """The name without the suffixes of our formats, as `cell` for cell.v3dpbd.swc."""
    name = split_member(path)[0].name
    while (suffix := suffix_of(name, TRACINGS | IMAGES | {".ome": ""})) and name.lower() != suffix:
        name = name[: -len(suffix)]
    return name


def suffix_of(path: Path | str, formats: Mapping[str, str]) -> str | None:
    return next((suffix for suffix in formats if Path(path).name.lower().endswith(suffix)), None)


def module_for(path: Path | str, formats: Mapping[str, str]) -> ModuleType:
    if suffix := suffix_of(path, formats):
        package = "tracings" if formats is TRACINGS else "images"
        try:
            return import_module(f"neurolight.io.{package}.{formats[suffix]}")
        except ModuleNotFoundError as error:
            if error.name not in PACKAGES:
                raise
            raise needs_extra(path, error.name) from None
    if formats is TRACINGS and (suffix := suffix_of(path, FOREIGN_TRACINGS)):
        raise LocatedError(path, FOREIGN_TRACINGS[suffix])
    if formats is IMAGES:
        refuse_foreign(Path(path))
    kind = "a tracing" if formats is TRACINGS else "an image"
    raise LocatedError(
        path, f"is not named as {kind} that can be read; use one of {', '.join(formats)}"
    )


def needs_extra(path: Path | str, module: str) -> LocatedError:
    return LocatedError(
        path,
        f"needs the package {PACKAGES[module]}, of the extra 'formats'; "
        "run pip install '.[formats]' in neurolight's source folder",
    )


def refuse_foreign(path: Path) -> None:
    """Raise if the file or folder is in a known format that has no reader here."""
    known = _KNOWN.get(path.suffix.lower())
    if path.is_dir():
        known = _N5 if known == _N5 or (path / "attributes.json").is_file() else None
    if known:
        raise LocatedError(path, f"is {known[0]}, which neurolight does not read; {known[1]}")
