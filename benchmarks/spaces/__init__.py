"""Whole Optuna studies, with choices, conditions, constraints or several objectives.

Run `python -m benchmarks.spaces --help`.
"""
