"""From C, C++, LLVM IR and DOT to a loop: `c/` runs clang, `llvm/` analyses the IR, and `programs/` adds a machine."""
