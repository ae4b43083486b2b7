"""A script: LLVM IR of any version on standard input, verified and in llvmlite's spelling on standard output.

It has a process of its own, because LLVM ends the process on some damaged input.
"""

import sys

BITCODE_MARKS = (b"BC\xc0\xde", b"\xde\xc0\x17\x0b")


def main() -> None:
    from llvmlite import binding

    data = sys.stdin.buffer.read()
    try:
        is_bitcode = data.startswith(BITCODE_MARKS)
        module = binding.parse_bitcode(data) if is_bitcode else binding.parse_assembly(data.decode())
        module.verify()
    except RuntimeError as error:
        sys.exit(str(error))
    sys.stdout.buffer.write(str(module).encode())


if __name__ == "__main__":
    main()
