"""The analyses of LLVM IR that find innermost loops and their memory dependences. Nothing here runs the user's code.

`control_flow` and `innermost_loops` find the loops. `memory_dependences` combines `alias_analysis`,
`scalar_evolution`, the classical `dependence_tests` and the `polyhedral` test.
"""
