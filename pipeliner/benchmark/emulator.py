"""Assembly, linked and run in the Unicorn emulator, with a record of all that a caller could observe."""

import random
import re
import struct
import tempfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import unicorn
from unicorn import arm64_const as arm

from pipeliner import aarch64, tools
from pipeliner.aarch64.cores.simulator import Executed
from pipeliner.aarch64.instructions import decode

CODE, END, STACK, DATA = 0x100000, 0x1F0000, 0x800000, 0x1000000
PAGE, STACK_BYTES, DATA_BYTES, MOST_STEPS = 0x1000, 0x10000, 0x20000, 2_000_000
TRANSLATED_BYTES = 16 << 20  # unicorn would reserve 1 GB for each program
FLOATING_POINT_ON = 0b11 << 20  # in CPACR_EL1
LOADED_SEGMENT = 1  # PT_LOAD of ELF
X = [getattr(arm, f"UC_ARM64_REG_X{k}") for k in range(31)]
D = [getattr(arm, f"UC_ARM64_REG_D{k}") for k in range(32)]
Q = [getattr(arm, f"UC_ARM64_REG_Q{k}") for k in range(32)]
KEPT = [*X[19:30], *D[8:16], arm.UC_ARM64_REG_SP]  # by the calling convention
_LISTED = re.compile(r"^ +(\w+):\s+(\S.*)", re.MULTILINE)


class CallRecord(NamedTuple):
    """What one call did. `read` and `written` are the addresses of bytes."""

    value: int
    memory: bytes
    read: frozenset[int]
    written: frozenset[int]
    returned_with_convention: bool


class LinkedProgram:
    """Linked code whose functions can be called. Each call gets its memory from the address `DATA` on."""

    def __init__(self, code: str | bytes, llvm_cpu: str) -> None:
        """Link `code`, which is assembly or an object file."""
        with tempfile.TemporaryDirectory() as folder:
            unit, linked = str(Path(folder, "unit.o")), str(Path(folder, "linked"))
            target = f"-triple={aarch64.TRIPLE}", f"-mcpu={llvm_cpu}", "-mattr=+all"
            if isinstance(code, bytes):
                Path(unit).write_bytes(code)
            else:
                tools.run("llvm-mc", *target, "-filetype=obj", f"-o={unit}", given=code)
            layout = "--entry=0", f"--image-base={CODE}", "--unresolved-symbols=ignore-all"  # calling one crashes
            tools.run_zig("ld.lld", *layout, unit, "-o", linked)
            symbols = (line.split(maxsplit=2) for line in tools.run("llvm-nm", linked).text.splitlines())
            self._addresses = {words[2]: int(words[0], 16) for words in symbols if words[0] not in "wU"}
            listing = tools.run("llvm-objdump", "-d", "--no-show-raw-insn", "--mattr=+all", linked).text
            self._image = Path(linked).read_bytes()
        self._lines = {int(address, 16): line for address, line in _LISTED.findall(listing)}
        self._touched: dict[int, set[int]] = {unicorn.UC_MEM_READ: set(), unicorn.UC_MEM_WRITE: set()}
        self._executed: list[int] = []
        self._machine = self._loaded()

    @property
    def code_bytes(self) -> int:
        return len(self._lines) * aarch64.INSTRUCTION_BYTES

    def _loaded(self) -> Any:
        machine: Any = unicorn.Uc(unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM)
        machine.ctl_set_cpu_model(arm.UC_CPU_ARM64_MAX)
        machine.ctl_set_tcg_buffer_size(TRANSLATED_BYTES)
        machine.reg_write(arm.UC_ARM64_REG_CPACR_EL1, FLOATING_POINT_ON)
        for start, size in ((CODE, END + PAGE - CODE), (STACK, STACK_BYTES), (DATA, DATA_BYTES)):
            machine.mem_map(start, size)
        first_segment, *_, entry_size, segments = struct.unpack_from("<QQIHHH", self._image, 32)
        for place in range(first_segment, first_segment + segments * entry_size, entry_size):
            kind, _, offset, address, _, size = struct.unpack_from("<IIQQQQ", self._image, place)
            if kind == LOADED_SEGMENT:
                machine.mem_write(address, self._image[offset : offset + size])
        accesses = unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE
        machine.hook_add(accesses, self._note, begin=DATA, end=DATA + DATA_BYTES)
        machine.hook_add(unicorn.UC_HOOK_BLOCK, self._enter)
        return machine

    def _note(self, _machine: object, kind: int, address: int, size: int, *_: object) -> None:
        self._touched[kind].update(range(address, address + size))

    def _enter(self, _machine: object, address: int, size: int, _: object) -> None:
        self._executed.extend(range(address, address + size, aarch64.INSTRUCTION_BYTES))

    def call(self, function: str, arguments: Sequence[int], memory: bytes) -> CallRecord:
        """Call a function, with random values in all registers but its arguments."""
        machine, junk = self._machine, random.Random(0)
        machine.mem_write(DATA, memory.ljust(DATA_BYTES, b"\0"))
        for registers, bits in ((X, 64), (Q, 128)):
            for register in registers:
                machine.reg_write(register, junk.getrandbits(bits))
        for register, value in [*zip(X, arguments, strict=False), (X[30], END), (KEPT[-1], STACK + STACK_BYTES - PAGE)]:
            machine.reg_write(register, value % 2**64)
        for touched in self._touched.values():
            touched.clear()
        self._executed.clear()
        before = list(map(machine.reg_read, KEPT))
        try:
            machine.emu_start(self._addresses[function], END, count=MOST_STEPS)
            returned = machine.reg_read(arm.UC_ARM64_REG_PC) == END and before == list(map(machine.reg_read, KEPT))
        except unicorn.UcError:
            returned = False
        read, written = map(frozenset, self._touched.values())
        return CallRecord(machine.reg_read(X[0]), bytes(machine.mem_read(DATA, len(memory))), read, written, returned)

    def steps(self) -> list[Executed]:
        """The trace of the last call."""
        executed = [address for address in self._executed if address != END]
        return [
            Executed(decode(self._lines[address]), following != address + aarch64.INSTRUCTION_BYTES)
            for address, following in pairwise([*executed, END])
        ]
