"""The trusted base: the schedule verifier and the certificate checker, exact and with the standard library only."""
