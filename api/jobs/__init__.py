"""Long work, which is queued in the store and done in processes of its own."""
