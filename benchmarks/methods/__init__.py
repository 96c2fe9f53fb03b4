"""The searches being compared. Each is a `Method.search`."""
