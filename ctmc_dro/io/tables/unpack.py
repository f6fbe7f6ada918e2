"""The bytes of a table, out of gzip or zip, within a limit on the unpacked size."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from ctmc_dro.io.files import read_bytes
from ctmc_dro.io.tables.parsing import fold
from ctmc_dro.io.tables.problems import TableProblem, listed
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import PathLike

LARGEST_TABLE = 500_000_000  # bytes: three million rows of twenty columns
_GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_CHUNK = 1 << 24
_MOST_LAYERS = 2


def _require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"unpacked, it is over the size limit of {limit / 1e6:g} MB")


def _within_limit(file: io.BufferedIOBase | zipfile.ZipExtFile, limit: int) -> bytes:
    """A header may understate the size, so it is checked again on the way."""
    found = io.BytesIO()
    while chunk := file.read(_CHUNK):
        _require_size(found.tell() + len(chunk), limit)
        found.write(chunk)
    return found.getvalue()


def _member(archive: zipfile.ZipFile, wanted: str | None) -> tuple[str, bool]:
    """The name of the table in it, and whether `wanted` chose that."""
    paths = [PurePosixPath(entry.filename) for entry in archive.infolist() if not entry.is_dir()]
    paths = [path for path in paths if not any(part.startswith((".", "__MACOSX")) for part in path.parts)]
    if named := [path for path in paths if wanted and fold(wanted) in map(fold, (path, path.name, path.stem))]:
        return str(named[0]), True
    tables = [path for path in paths if path.suffix.lower() in _TABLES and not path.stem.lower().startswith("readme")]
    names = [str(path) for path in tables or paths]
    if not names:
        raise InputError("the archive is empty")
    if len(names) > 1:
        raise TableProblem(f"it holds several files; choose with --sheet among {listed(names)}", sheet=names[0])
    return names[0], False


def unpacked(path: PathLike, sheet: str | None, limit: int | None = None) -> tuple[bytes, str, str | None]:
    """The bytes; a few words on what they came out of; and `sheet`, unless it named a file in an archive."""
    limit = limit or LARGEST_TABLE
    data, packing = read_bytes(path, limit), ""
    for _ in range(_MOST_LAYERS):
        try:
            if data.startswith(_GZIP):
                with gzip.open(io.BytesIO(data)) as file:
                    data, packing = _within_limit(file, limit), "gzipped "
            elif data.startswith(ZIP):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}:  # a workbook
                    break
                name, chosen = _member(archive, sheet)
                _require_size(archive.getinfo(name).file_size, limit)
                with archive.open(name) as member:
                    data, packing, sheet = _within_limit(member, limit), f"{name}, ", None if chosen else sheet  # type: ignore[arg-type]
        except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
            raise InputError(f"it is not a readable archive or workbook ({error})") from None
    return data, packing, sheet
