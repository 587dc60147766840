"""Recognise files in unsupported formats, and say how to convert them."""

from pathlib import Path

from piriform_drift.errors import InputError

HDF5 = b"\x89HDF"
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


class NoTable(InputError):
    """Raised for a file that no other reader recognised, and that is not a table."""


def no_table(name: str, row: int) -> InputError:
    """Return the error for a table with a zero byte in this row."""
    return NoTable(f"{name}, row {row}: a zero byte. This is no table, or it is damaged.")
