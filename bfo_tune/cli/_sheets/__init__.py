"""Sheets of runs: writing them, and reading them back as people and spreadsheets left them.

`columns` lays out the sheet that the command writes. A returned sheet passes through these modules:

1. `csv_file` or `workbook` turns the file's bytes into rows, and `tables` groups those by header.
2. `headings` says what a heading stands for, and `layout` finds a table's columns and runs.
3. `settings` checks or reads a row's settings, with `fit` for its curves. `scores` reads its trial
   number and its score.
4. `runs` puts these together and gives trials.

All of them read single cells with `cells`, and keep to the `limits`.
"""
