"""`cpmod-cc` and `cpmod-c++`: clang for AArch64, with each object's loops pipelined afterwards.

clang first runs exactly as it was asked to, so its messages, files and exit code are the user's.
"""

import sys

from pipeliner.cc.wrapper import run


def main() -> None:
    sys.exit(run(sys.argv[1:], is_cpp=False))


def main_for_cpp() -> None:
    sys.exit(run(sys.argv[1:], is_cpp=True))
