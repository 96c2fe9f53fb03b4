"""Small problems: formulas, and networks that train in about a second."""
