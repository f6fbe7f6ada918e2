"""Reading users' files, within a size limit."""

import codecs
import json
import os
import re
import tomllib

from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import Json, PathLike, listing

LARGEST_INPUT = 5_000_000  # bytes, of a scenario or a timeline
_LARGEST_RESULT = 300_000_000  # a million points of each curve take about half of it
_UTF16_ZEROS = 1 / 4  # of the bytes; Latin text in UTF-16 has half
_LONGEST_LINE = 60  # characters shown
BACKSLASH = "between double quotes a backslash begins an escape; write the path with /, or between single quotes"
_TOML_SLIPS = {
    r"\s*\w+\s*=\s*[-+]?\d+,\d": "a number cannot hold a comma; write 1200, or 1.2",
    r'\s*file\s*=\s*"[^"]*(?<!\\)\\[^\\]': BACKSLASH,
    r"\s*\w+\s*=\s*(?!true|false|inf|nan)[A-Za-z]": "text needs quotes around it, and true and false are in lower case",
}
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def read_bytes(path: PathLike, limit: int = LARGEST_INPUT) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe
            data = file.read((size or limit) + 1) if size <= limit else b""
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is over the size limit of {limit / 1e6:g} MB")
    return data


def decode(data: bytes, path: PathLike) -> tuple[str, str]:
    """The text with plain line ends, and its encoding: by its mark, else UTF-16 by its zeros, UTF-8 or Windows-1252."""
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > _UTF16_ZEROS * len(data):
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "windows-1252", "latin-1"]:
        try:
            text = data.decode(encoding).replace("\ufeff", "").rstrip("\x1a\x00")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise InputError(f"{path} is not a text file")


def _unicode(path: PathLike, limit: int) -> str:
    """TOML and JSON are Unicode by their standards, so a code page is not guessed at."""
    data = read_bytes(path, limit)
    text, encoding = decode(data, path)
    if not encoding.startswith("utf"):
        line = data.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8")
    return text


def read_toml(path: PathLike) -> Json:
    text = _unicode(path, LARGEST_INPUT)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        slips = [
            f"line {number} ({line.strip()[:_LONGEST_LINE]}): {advice}"
            for number, line in enumerate(text.split("\n"), 1)
            for advice in [advice for pattern, advice in _TOML_SLIPS.items() if re.match(pattern, line)][:1]
        ]
        raise InputError(f"{path} is not valid TOML: {listing(slips) if slips else error}") from None


def read_json(path: PathLike) -> object:
    try:
        return json.loads(_unicode(path, _LARGEST_RESULT))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
