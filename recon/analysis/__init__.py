"""Arrays in, arrays out: rank, covariance and the tests for gross errors."""
