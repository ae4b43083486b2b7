"""What a verdict must trust. It reads the loop as the user gave it, exactly, with the standard library."""
