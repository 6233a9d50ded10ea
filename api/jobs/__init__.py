"""Long work, queued in the store and done in processes of its own."""

REQUEST, FLOWSHEET, HISTORY = "request.json", "flowsheet.json", "history"  # a job's inputs
