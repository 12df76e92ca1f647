"""The inputs from which the fuzzers start."""
