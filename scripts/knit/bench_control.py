"""Another name for knit.benchmarks.control."""

from knit.moved import forward

forward(__name__, "knit.benchmarks.control")
