"""The hunt for disagreements on random loops."""
