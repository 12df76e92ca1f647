"""The planners of knit-plan."""
