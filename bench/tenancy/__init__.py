"""The parts of the isolation benchmark."""
