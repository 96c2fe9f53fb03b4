"""The model of a search: from trials to observations, to targets, to a fitted surrogate."""
