"""Sheets of runs: writing them, and reading them back as people and spreadsheets left them.

`text` and `workbook` turn a file into rows, `table` finds the headers among them, `layout` says
what each column holds, and `settings` compares a row with the trial that it names.
"""
