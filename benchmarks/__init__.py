"""Speed, memory and Monte Carlo figures. Each module with a `main` is a topic: `python -m benchmarks [TOPIC...]`."""
