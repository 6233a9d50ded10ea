"""What the service keeps: flowsheets, runs, jobs and monitors, in SQLite or PostgreSQL."""
