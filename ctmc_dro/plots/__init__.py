"""Figures. Each function returns its Matplotlib figure, and draws on `ax` if given."""
