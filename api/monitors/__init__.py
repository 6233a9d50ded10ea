"""Live monitors: the thread that advances them, their schemas, and OPC UA as a source of readings."""
