"""The file reader: bytes -> grid of cells -> header -> layout -> parsed columns -> History."""
