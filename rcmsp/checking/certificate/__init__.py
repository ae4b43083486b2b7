"""The certificate checker. docs/certificates.md states each rule with its proof.

It calls no code that an engine runs, not even the verifier's, so that no single fault can fool both. That is why it
computes again what other modules compute. Read it in this order: `data`, `facts`, `lags`, `cases`, `sums`,
`clauses`, `claims`.
"""
