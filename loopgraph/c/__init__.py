"""Running clang on C and C++, and recovering the pragmas and the `restrict` that it ignores. No code is run."""
