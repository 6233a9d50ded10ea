"""What the service keeps: flowsheets, runs, jobs and monitors, in SQLite or PostgreSQL.

`database.Store` opens the store and hands out connections, and `tables` defines what it holds. Each kind of thing has a
module of plain functions that take the store: `flowsheets`, `runs`, `trends`, `jobs`, `monitors` and `readings`. A
function that takes a connection instead is a part of its caller's transaction.
"""
