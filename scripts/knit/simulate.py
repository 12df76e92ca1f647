"""Another name for knit.lab.simulate."""

from knit.moved import forward

forward(__name__, "knit.lab.simulate")
