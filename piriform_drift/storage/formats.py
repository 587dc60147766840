"""Tell what a file or folder is, and name the step that converts one that is not read."""

from pathlib import Path

from piriform_drift.errors import InputError

HDF5 = b"\x89HDF"
_READ = (
    "The formats that are read are CSV, TSV, xlsx, Parquet, npy, npz, MATLAB, HDF5, netCDF, NWB, "
    "and the folders of suite2p, Kilosort and phy."
)
_PICKLE = (
    "a Python pickle, which could run any code and is never loaded. Open it where it was made, "
    "and save its table with to_csv() or its arrays with numpy.savez()"
)
_R = "an R data file. In R, save its table with write.csv()"
_FEATHER = "a Feather table. Save it with pandas.read_feather(path).to_parquet(new_path)"
_MOVIE = "an image or a movie. Extract the cells' traces first, for example with suite2p"
_VOLTAGES = "a raw recording. Sort its spikes first, for example with Kilosort"
_ARCHIVE = "a compressed archive. Unpack it first"
_BY_SUFFIX = {
    suffix: kind
    for suffixes, kind in {
        ".pkl .pickle .joblib .pt .pth": _PICKLE,
        ".rds .rdata .rda": _R,
        ".feather .arrow": _FEATHER,
        ".tif .tiff .avi .mp4 .sbx .png .jpg": _MOVIE,
        ".bin .cbin .rhd .ns5 .ns6 .continuous": _VOLTAGES,
        ".isxd": "an Inscopix file. Export its cell traces as CSV",
        ".zip .gz .bz2 .xz .7z .tar": _ARCHIVE,
        ".ods .numbers .xlsb .pzfx": "a spreadsheet of another program. Save it as xlsx or CSV",
        ".json": "JSON. Save its table with pandas.read_json(path).to_csv(new_path)",
        ".richfile": "ROICaT's archive of results. Give its results_clusters.json",
        ".zarr": "a Zarr store. Save it with xarray.open_zarr(path).to_netcdf(new_path)",
    }.items()
    for suffix in suffixes.split()
}
_BY_START = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): _PICKLE,
    (b"RDX", b"X\n\0\0"): _R,
    (b"ARROW1",): _FEATHER,
    (b"II*\0", b"MM\0*", b"II+\0", b"\x89PNG", b"\xff\xd8\xff"): _MOVIE,
    (b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf"): _ARCHIVE,
    (b"CDF\x01", b"CDF\x02"): "an old netCDF file. Save it with to_netcdf(engine='h5netcdf')",
    (b"SQLite format",): "an SQLite database. Export its table as CSV",
    (b"%PDF",): "a PDF document. Give the table that it was made from",
}


def refuse_by_content(name: str, start: bytes) -> None:
    """Stop at a file whose first bytes show a format that is not read."""
    for marks, kind in _BY_START.items():
        if start.startswith(marks):
            # R compresses its files, so that only their names tell.
            if kind == _ARCHIVE:
                kind = _BY_SUFFIX.get(Path(name).suffix.lower(), kind)
            raise InputError(f"{name} seems to be {kind}.")


def refuse_by_name(name: str) -> None:
    """Stop at a file that could not be read, if its name says what it is."""
    if kind := _BY_SUFFIX.get(Path(name).suffix.lower()):
        raise InputError(f"{name} seems to be {kind}.")


def no_table(name: str, row: int) -> InputError:
    return InputError(
        f"{name}, row {row}: a zero byte. This is no table, or it is damaged. {_READ}"
    )


def unknown_folder(path: Path) -> InputError:
    if kind := _BY_SUFFIX.get(path.suffix.lower()):
        return InputError(f"{path} seems to be {kind}.")
    return InputError(
        f"{path} is not a run folder, a suite2p plane (F.npy) or Kilosort's output "
        "(spike_times.npy). If it holds recordings, give the files in it."
    )


def kind_of(path: Path) -> str:
    """Return ``suite2p``, ``Kilosort``, ``NWB``, ``arrays`` or ``table``, by the content."""
    if path.is_dir():
        if kind := folder_kind(path):
            return kind
        if (path / "responses.nc").is_file():
            raise InputError(f"{path} is a folder of results. Give its responses.nc.")
        raise unknown_folder(path)
    if path.name == "Fall.mat":
        return "suite2p"
    if path.name in ("spike_times.npy", "params.py") and folder_kind(path.parent) == "Kilosort":
        return "Kilosort"
    if path.name in ("F.npy", "spks.npy") and path.with_name("iscell.npy").is_file():
        return "suite2p"
    with path.open("rb") as file:
        start = file.read(16)
    refuse_by_content(str(path), start)
    suffix = path.suffix.lower()
    if suffix == ".nwb":
        return "NWB"
    if suffix in (".npy", ".npz", ".mat") or start.startswith((b"\x93NUMPY", b"MATLAB ", HDF5)):
        return "arrays"
    return "table"


def folder_kind(folder: Path) -> str | None:
    """The tool that wrote `folder`, if it is one whose folders are read."""
    if (folder / "spike_times.npy").is_file():
        return "Kilosort"
    return "suite2p" if suite2p_planes(folder) else None


def suite2p_planes(folder: Path) -> list[Path]:
    """The plane that `folder` is, or else those in it or in its folder ``suite2p``."""
    below = [*sorted(folder.glob("plane*")), *sorted(folder.glob("suite2p/plane*"))]
    planes = [
        plane
        for plane in (folder, *below)
        if (plane / "F.npy").is_file() or (plane / "Fall.mat").is_file()
    ]
    return [folder] if folder in planes else planes
