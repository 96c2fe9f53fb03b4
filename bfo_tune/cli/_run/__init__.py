"""`bfo-tune run`: a search whose trials are runs of the user's own command.

`definition` turns the options into a search, and `template` turns a trial into a command line. A
`Session` keeps the search's file and the trials' folders. `local` runs its trials on this machine
and `cluster` through Ray Tune. Either way, `process` starts each command under a `guard`, and
`metric` reads the result from its output.
"""
