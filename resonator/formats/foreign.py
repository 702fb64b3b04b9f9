"""Formats that are known but not read, each with the way to convert it."""

import re

from resonator.messages.errors import InputError

_ARRAYS = "save the potential and its axes with numpy.savez"
_TEXT = "save the table as CSV"
_UNPACK = "unpack it first"
_NUMBER = r"[-+]?\d*\.\d+"

# A regular expression for the start of the file, the name of its format, and the remedy.
_BINARY = (
    (
        rb"CDF[\x01\x02\x05]",
        "a classic netCDF file",
        "convert it with `nccopy -k netCDF-4`, which gives HDF5",
    ),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "convert it with h4toh5"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook or another Office file", _TEXT),
    (rb"CPYU?A \d", "an Origin project", _TEXT),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", f"read it with pandas and {_TEXT}"),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", f"read it with pandas and {_TEXT}"),
    (rb"SQLite format 3\0", "an SQLite database", _TEXT),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", f"load it in Python and {_ARRAYS}"),
    (rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", "save the table with write.csv"),
    (rb"Octave-1-[LB]", "an Octave binary file", "save it with `save -v7`"),
    (rb"SIMPLE  = ", "a FITS file", f"read it with astropy and {_ARRAYS}"),
    (rb"(?=.*\0).{208}MAP ", "a CCP4 or MRC map", "convert it to OpenDX with GridDataFormats"),
    (
        rb"- of Ulm|AFFormat",
        "an ASE or GPAW restart file",
        "write the potential with ase.io.write, as a cube",
    ),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", f"{_UNPACK}; gzip, bzip2 and xz are read"),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]", "an archive (7z, RAR or tar)", _UNPACK),
    (
        rb"%PDF-\d|\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
        "a PDF or an image",
        "give the numbers as a table",
    ),
    (rb"\s*(<\?xml[^>]*>\s*)?<VTKFile", "a VTK file, in XML", f"read it with PyVista and {_ARRAYS}"),
    (rb"# vtk DataFile", "a VTK file", f"read it with PyVista and {_ARRAYS}"),
    (rb"# AVS", "an AVS field, as nextnano writes", f"read it with nextnanopy and {_ARRAYS}"),
)
_TEXTS = (
    (
        r"\s*(<\?xml[^>]*>\s*)?<UPF|\s*<PP_INFO>",
        "a UPF pseudopotential",
        "name it under potential.pseudopotentials, beside the potential of the DFT run",
    ),
    (r"\s*<(\?xml|!DOCTYPE|html|table)", "an XML or HTML file", _TEXT),
    (r'\s*(\{\s*"|\[\s*[\[{]|\[\s*[-\d.eE+]+\s*,)', "JSON", f"read it with json.load and {_ARRAYS}"),
    (r"\s*\{\s*\{\s*-?\d", "a Mathematica list", 'export it with Export["v.dat", list, "Table"]'),
    (r"version https://git-lfs", "a Git LFS pointer, not the data", "fetch the data with `git lfs pull`"),
    (
        r"(#.*\n|\s*\n){0,20}ndim *= *\d.*\n\s*dim1 *=",
        "an AVS field",
        f"read it with nextnanopy and {_ARRAYS}",
    ),
    (
        rf".*\n( +\d+){{8}} *\n *-?\d+( +{_NUMBER}){{6}} *\n",
        "the intermediate file `filplot` of Quantum ESPRESSO's pp.x",
        "run pp.x on it with iflag = 3 and output_format = 6, which gives a cube",
    ),
    (r"\s*BEGIN header\s+Real Lattice", "a formatted CASTEP grid", "convert it to a cube with c2x"),
    (r".*\n.*\nNumber of atoms +I ", "a Gaussian checkpoint", "write its potential as a cube with cubegen"),
    (r"\s*\[Molden Format\]", "a Molden file of orbitals", "write their potential as a cube"),
    (
        rf" *\d+ *\n.*\n *[A-Z][a-z]?( +{_NUMBER}){{3}} *\n",
        "an XYZ file of atoms, with no potential",
        "write the potential as a cube",
    ),
    (r"IGOR\s*\nWAVES", "an Igor text file", _TEXT),
)


def refuse_by_signature(head: bytes) -> None:
    """Raise if a file starts with the bytes of a format that is not read."""
    for mark, name, remedy in _BINARY:
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"this is {name}; {remedy}")


def refuse_by_text(head: str) -> None:
    """Raise if a text that is about to be read as a table starts like something else."""
    for mark, name, remedy in _TEXTS:
        if re.match(mark, head):
            raise InputError(f"this is {name}; {remedy}")
    if "\0" in head:
        raise InputError(
            "this is a binary file, and not one of HDF5, MATLAB, .npy or .npz. If it is raw or Fortran "
            f"unformatted data, read it with numpy.fromfile or scipy.io.FortranFile and {_ARRAYS}"
        )
