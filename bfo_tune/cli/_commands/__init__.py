"""One module for each command.

Its docstring is the command's line in --help, `EXAMPLES` ends its own help, `options` declares its
arguments, and `run` carries it out.
"""

from bfo_tune.cli._commands import add, ask, best, cancel, edit, init, report, status, tell

COMMANDS = (init, ask, tell, add, cancel, edit, best, status, report)
