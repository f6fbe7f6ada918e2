"""What the results of both packages share: their display, their tables, and the files that they are saved in."""
