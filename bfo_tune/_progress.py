"""How a search's progress is drawn."""

# tqdm's `bar_format` for a bar that counts the cost, which comes in fractions of a full run.
COST_BAR = "{l_bar}{bar}| {n:.2f}/{total:g} full runs [{elapsed}<{remaining}]"
