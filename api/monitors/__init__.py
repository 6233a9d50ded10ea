"""Live monitors: their routes, the thread that advances them, and OPC UA as a source of readings."""
