"""Results as plain records, which files, plots and tables all take; and how they are made from a method's outcome."""
