"""CIRCT's SSP (static scheduling problem) dialect of MLIR."""
