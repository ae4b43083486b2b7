"""CIRCT's SSP dialect."""
