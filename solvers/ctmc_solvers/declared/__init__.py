"""A user's own chain: from variables and events to matrices."""
