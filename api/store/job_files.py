"""The files of a job."""

REQUEST_FILE = "request.json"
FLOWSHEET_FILE = "flowsheet.json"
HISTORY_FILE = "history"
