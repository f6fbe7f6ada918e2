"""A sweep's checkpoint: a folder with one JSON file for each finished point, each written whole or not at all."""

import hashlib
import json
from typing import Any

from ctmc_dro.io import results
from ctmc_dro.io.files import PathLike, make_folder, plain, read_json, to_json, write_text
from ctmc_dro.solution import Solution
from ctmc_solvers.errors import InputError

FORMAT_VERSION = 1


class Checkpoint:
    """Outcomes by request. A file's name is a hash of its request, so a changed grid keeps the points it shares."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = make_folder(folder)

    def _path(self, request: dict[str, Any]) -> Any:
        digest = hashlib.sha256(json.dumps(plain(request), sort_keys=True).encode()).hexdigest()
        return self.folder / f"{digest[:24]}.json"

    def get(self, request: dict[str, Any]) -> Solution | str | None:
        """The solution, or the failure recorded, or None if the point is still to do."""
        from ctmc_dro.io.result_schema import Point
        from ctmc_dro.io.schema import validate

        if not (path := self._path(request)).exists():
            return None
        try:
            point = validate(Point, read_json(path), path, FORMAT_VERSION).model_dump()
            return point["failure"] or results.from_dict(point["result"], path)
        except InputError as error:
            raise InputError(f"{error}; delete that file to redo its point") from None

    def put(self, request: dict[str, Any], outcome: Solution | str) -> None:
        failed = isinstance(outcome, str)
        result = None if isinstance(outcome, str) else results.to_dict(outcome)
        point = {
            "format_version": FORMAT_VERSION,
            "request": request,
            "result": result,
            "failure": outcome if failed else None,
        }
        write_text(self._path(request), to_json(point) + "\n")
