"""The parts of bench/disk."""
