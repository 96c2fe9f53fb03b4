"""The commands, grouped by job.

Each command is a function of the arguments that `cli._arguments` declares for it, and its
docstring is its --help.
"""
