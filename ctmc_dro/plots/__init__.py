"""Figures of plain records and tables. Each function returns its Matplotlib figure, and draws on `ax` if given."""
