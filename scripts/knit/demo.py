"""Another name for knit.lab.healing_demo."""

from knit.moved import forward

forward(__name__, "knit.lab.healing_demo")
