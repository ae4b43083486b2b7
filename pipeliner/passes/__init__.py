"""From a `MachineLoop` to software-pipelined code. No pass knows where the loop came from.

`planning` drives them: `induction_variables` and `trip_count` analyse the loop; `kernel_body` applies `if_conversion`,
`strength_reduction`, unrolling, `access_splitting` and `register_renaming`; `scheduling` solves the `dependence_graph`;
`expansion` and `register_allocation` make code of the schedule; and `cost_model` says whether that code is faster.
`doubtful_pairing` reschedules the winner for a core whose sources are ambiguous.
"""
