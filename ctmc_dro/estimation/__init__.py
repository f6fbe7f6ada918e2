"""A model with groups from the stays of a log. `groups` takes the steps in order, and is the place to start reading."""
