"""Every value of a record with its error, under the name by which `stated` finds it."""

from ctmc_dro.chain.measures import error_name
from ctmc_dro.results.records import Record
from ctmc_dro.results.tables import of_groups
from ctmc_solvers.kit.output import CURVE, TOTAL, Stated, Statements


def statements(record: Record) -> Statements:
    error, kind = record.error, record.error.kind if record.error else None
    group_errors = of_groups(record.group_errors)

    def error_of(name: str) -> float | None:
        return group_errors[name] if name in group_errors else getattr(error, error_name(name), None)

    if means := record._annual or record._values:
        for name, value in (vars(means) | of_groups(record.groups)).items():
            yield name, Stated(value, error_of(name), kind)
    if (forced := record.forced) and forced.annual is not None:
        yield "forced", Stated(forced.annual, forced.annual_error, kind)
    if record._curves:
        for name, curve in (vars(record._curves) | of_groups(record.group_curves)).items():
            if name != "t":
                yield CURVE.format(name), Stated(curve, error_of(name), kind)
    if record.totals:
        for name, total in vars(record.totals).items():
            yield TOTAL.format(name), Stated(total, getattr(record.total_errors, name, None), kind)
