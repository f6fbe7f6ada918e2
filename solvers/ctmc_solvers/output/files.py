"""Strict JSON, and writing files whole or not at all."""

import json
import math
import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ctmc_solvers.core.exceptions import InputError

PathLike = str | os.PathLike[str]
Json = dict[str, Any]  # a table of JSON or TOML
_DRAFT_BYTES, _LONGEST_SUFFIX = 6, 10  # of a draft's random name


def plain(value: object) -> Any:
    """`value` in JSON's own types, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def versioned(content: Json) -> Json:
    """Content that names no version of its format is of the first."""
    return {"format_version": 1} | content


def to_json(value: object) -> str:
    return json.dumps(plain(value), allow_nan=False)


def _draft(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(_DRAFT_BYTES)}{path.suffix[:_LONGEST_SUFFIX]}.part")


def check_output(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """Refuse, before any work is spent, a path that cannot be written."""
    target = Path(os.path.realpath(path))
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        draft = _draft(target)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return target


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    check_output(Path(path) / "probe")
    return Path(path)


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once the block has ended well."""
    target = check_output(path)
    draft = _draft(target)
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode(errors="replace"))
