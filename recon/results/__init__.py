"""What a reconciliation gives back: arrays, and views of them as tables, text and JSON."""
