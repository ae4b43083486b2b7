"""Design-space exploration: the least hardware for each period."""
