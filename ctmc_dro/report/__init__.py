"""A comparison as one self-contained HTML page: no scripts, and nothing fetched."""
