"""The sources of a `MachineLoop`. Each input finds the loops in its kind of file, and writes the new code back."""
