"""The pytest-benchmark suite, which `cpmod bench` runs: its cases, its one test, and the plug-in that joins them."""
