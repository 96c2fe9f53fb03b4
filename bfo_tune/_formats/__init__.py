"""Stored formats. Each is versioned and written field by field."""
