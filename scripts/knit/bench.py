"""Another name for knit.benchmarks.__main__."""

from knit.moved import forward

forward(__name__, "knit.benchmarks.__main__")
