"""R statements to Python. Whatever cannot be translated faithfully raises `Stays`."""
