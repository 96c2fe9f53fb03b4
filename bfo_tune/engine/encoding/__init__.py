"""Parameters as rows of numbers, and the features of those rows that the kernel compares."""
