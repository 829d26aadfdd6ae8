"""The parts of the default method for smooth costs."""
