"""Sheets of runs: writing them, and reading them back as people and spreadsheets left them.

`columns` lays out the sheet that the command writes. On the way back, `files` and `workbook` turn
a file into tables, `layout` says what each column holds, and `settings` checks or reads a row's
settings, with `fit` for its curves. `runs` puts these together and gives trials. `cells` reads
single cells for all of them.
"""
