"""Storm's parser, which is optional."""

import json
import tempfile
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path
from typing import Any

from ctmc_solvers.core.exceptions import InputError


def _read(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    text = raw.decode("utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig", errors="replace")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def to_jani(path: Path) -> dict[str, Any]:
    """The model of a file in the PRISM language, with the names of its "labels" and "rewards"."""
    try:
        import stormpy  # optional
        from stormpy import developer
    except ImportError as error:
        install = 'in the project folder, pip install ".[prism]"'
        raise InputError(f"reading a PRISM model needs stormpy 2 ({error}); to install: {install}") from error
    text = _read(path)
    level = developer.get_log_level()
    developer.set_log_level(developer.LogLevel.OFF)  # it would warn, on standard output, of PRISM's own syntax
    try:
        with tempfile.TemporaryDirectory() as folder:  # Storm reads only files, and only plain ones
            plain = Path(folder, "model.sm")
            plain.write_text(text, encoding="ascii", errors="replace")  # anything else belongs in a comment
            program = stormpy.parse_prism_program(str(plain), prism_compatibility=True, simplify=False)
        model, _ = program.to_jani([])
        names = {"labels": program.labels, "rewards": program.reward_models}
        return json.loads(str(model)) | {key: [each.name for each in items] for key, items in names.items()}
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{path} is no model that Storm can read: {error}") from None
    finally:
        developer.set_log_level(level)
