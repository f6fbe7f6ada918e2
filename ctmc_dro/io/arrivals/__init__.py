"""Arrivals as agencies publish them, in a table of counts or a log of people.

table → the rows asked for → the role of each column → one series, or the times of a log → slots → a profile
"""

from ctmc_dro.io.arrivals.reading import read_profile
from ctmc_dro.io.arrivals.series import ArrivalSeries

__all__ = ["ArrivalSeries", "read_profile"]
