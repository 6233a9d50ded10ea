"""Sensor-network design: which instruments to add so that a plant meets its targets."""
