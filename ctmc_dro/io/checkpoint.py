"""A sweep's checkpoint: a folder with one JSON file for each finished point, each written whole or not at all."""

import hashlib
import json
from pathlib import Path

from ctmc_dro.io import results
from ctmc_dro.io.files import read_json
from ctmc_dro.io.models import version_for
from ctmc_dro.results.records import Record
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import Json, PathLike, make_folder, plain, to_json, write_text

FORMAT_VERSION = 3  # where the model needs it
_NAME_DIGITS = 24  # of the hash; part of the format


class Checkpoint:
    """Outcomes by request. A file's name is a hash of its request, so a changed grid keeps the points it shares."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = make_folder(folder)

    def _path(self, request: Json) -> Path:
        digest = hashlib.sha256(json.dumps(plain(request), sort_keys=True).encode()).hexdigest()
        return self.folder / f"{digest[:_NAME_DIGITS]}.json"

    def get(self, request: Json) -> Record | str | None:
        """The result, or the failure recorded, or None if the point is still to do."""
        from ctmc_dro.io import result_schema, schema  # here for start-up time

        if not (path := self._path(request)).exists():
            return None
        try:
            point = schema.validate(result_schema.SavedPoint, read_json(path), path, FORMAT_VERSION)
            return point.failure or results.from_dict(point.result, path)
        except InputError as error:
            raise InputError(f"{error}; delete that file to redo its point") from None

    def put(self, request: Json, outcome: Record | str) -> None:
        point = {
            "format_version": version_for(request["model"]),
            "request": request,
            "result": None if isinstance(outcome, str) else results.to_dict(outcome),
            "failure": outcome if isinstance(outcome, str) else None,
        }
        write_text(self._path(request), to_json(point) + "\n")
