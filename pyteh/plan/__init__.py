"""The analysis plan: its schema, and the runner that turns it into method calls."""
