"""Knit's Python side: a network lab, controller applications, the demonstration and benchmarks."""
