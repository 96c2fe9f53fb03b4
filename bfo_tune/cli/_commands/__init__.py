"""The commands, grouped by job.

Each command is a function of the parsed arguments, and its docstring is its --help. Each
module's `declare` adds its commands and their arguments to the parser.
"""
