"""The conversion of a whole column of time cells to instants.

- `timestamps.py` is the way in: it parses written times, and applies the zone.
- `date_order.py` decides the order of day, month and year.
- `numeric.py` reads spreadsheet day numbers and counts since 1970.
- `daylight_saving.py` places the hour that local clocks repeat.
- `date_and_clock.py` joins a column of dates and a column of times of day.
- `instants.py` says how times are stored.
"""
