"""Gaussian-process regression, which knows nothing of trials or schedules."""
