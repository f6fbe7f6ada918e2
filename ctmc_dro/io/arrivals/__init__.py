"""Tables of arrivals as agencies publish them: cells → one series → counts → slots of the year → a profile."""

from ctmc_dro.io.arrivals.reading import ArrivalSeries, read_profile

__all__ = ["ArrivalSeries", "read_profile"]
