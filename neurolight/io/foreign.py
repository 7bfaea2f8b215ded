"""What to say of a format that needs the extra, or that is known but not read."""

from pathlib import Path

from neurolight.errors import LocatedError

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
