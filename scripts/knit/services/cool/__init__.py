"""The parts of knit.apps.cool."""
