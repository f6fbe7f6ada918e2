"""Numbers and tables as text, for the terminal, notebooks, files and the report."""
