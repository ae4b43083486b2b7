"""The rules of high-level synthesis, as docs/hls.md states them.

On the source: `headers` with `include/`, `pragma_markers` and `directives`. On the IR: `partition_propagation`,
`unrolling` and `ir_rewrites`. On one loop: `waivers`, `wiring`, `layouts`, `banks`, `storage` and `tree_height`.
"""
