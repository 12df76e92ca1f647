"""The soak: a switch under every kind of disturbance at once, whose books must balance after each round."""
