"""Runs the monitors of `recon.live` in the service.

Readings reach the store by a push to `routes/monitors.py`, or from an OPC UA server (`opcua.py` and its neighbours).
`runner.py` takes the readings of closed steps from the store, advances the monitor, and stores its events and its
memory. `schemas.py` and `events.py` describe what the routes take and give.
"""
