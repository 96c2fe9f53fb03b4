"""The search methods, `auto` and `paper`, and the stages that they consist of."""
