"""Running many solves so that no single one can spoil the rest."""
