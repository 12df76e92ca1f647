"""The parts of the network services in knit.apps."""
