"""A year's detention counts in TOML, for calibration."""

from ctmc_dro.io.files import read_toml
from ctmc_dro.io.schema import Strict, validate
from ctmc_dro.model.data import GROUPS, DetentionData
from ctmc_solvers.kit.core import InputError
from ctmc_solvers.kit.output import PathLike

FORMAT_VERSION = 1


class _Groups(Strict):
    mexican_criminals: float
    mexican_noncriminals: float
    otm_criminals: float
    otm_noncriminals: float


class _Counts(Strict):
    format_version: int
    blocked: float
    preempted: float
    monthly_ratio: float
    population_error: float | None = None
    released_error: float | None = None
    ratio_error: float | None = None
    detained: _Groups
    population: _Groups


def starter() -> str:
    data = DetentionData.dro_2003()
    detained, population = (
        "".join(f"{group} = {value:g}\n" for group, value in zip(GROUPS, values, strict=True))
        for values in (data.detained, data.population)
    )
    return f"""\
# One year's counts, filled in with Liu and Wein's Table 1. Use it as: ctmc-dro calibrate THIS_FILE
format_version = {FORMAT_VERSION}

blocked = {data.blocked:g}           # released before entering detention
preempted = {data.preempted:g}         # released from detention before removal
monthly_ratio = {data.monthly_ratio:g}      # admissions in the busiest month over those in the slowest

# Optional: how far the counts may be from the truth. They set each parameter's uncertainty.
population_error = {data.population_error:g}
released_error = {data.released_error:g}
ratio_error = {data.ratio_error:g}

[detained]                # at any time in the year; OTM is "other than Mexican"
{detained}
[population]              # the daily average
{population}"""


def read_data(path: PathLike) -> DetentionData:
    """Read a year's counts, for `calibrate`.

    Parameters
    ----------
    path : str or path
        A TOML file such as `ctmc-dro init --counts` writes.

    Returns
    -------
    DetentionData

    Examples
    --------
    >>> from ctmc_dro import read_data
    >>> read_data("examples/counts-2003.toml").blocked
    28000.0
    """
    counts = validate(_Counts, read_toml(path), path, FORMAT_VERSION)
    given = counts.model_dump(exclude={"format_version"}, exclude_none=True)
    given.update({name: tuple(given[name].values()) for name in ("detained", "population")})
    try:
        return DetentionData(**given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
