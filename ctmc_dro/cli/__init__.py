"""The command line: it parses, calls the library and prints."""

from ctmc_dro.cli.run import main

__all__ = ["main"]
