"""The registers of AArch64 as numbers. Virtual registers continue the numbering."""

GENERAL, VECTOR = "general", "vector"
FILE_SIZE = 32
STACK_POINTER = 31
FIRST_VECTOR = 32
FLAGS = 64
FIRST_VIRTUAL = 100

FRAME_POINTER, LINK_REGISTER = 29, 30
LOW_VECTORS = range(FIRST_VECTOR, FIRST_VECTOR + 16)  # only these can give a 16-bit lane to a multiplication
BYTES = {"b": 1, "h": 2, "s": 4, "w": 4, "d": 8, "x": 8, "q": 16}  # by the letter of a register or an element


def number_of(letter: str, digits: str) -> int:
    return int(digits) + (0 if letter in "wx" else FIRST_VECTOR)


def file_of_letter(letter: str) -> str:
    return GENERAL if letter in "wx" else VECTOR


def file_of(register: int) -> str:
    """The register file of a physical register other than the flags."""
    return GENERAL if register < FIRST_VECTOR else VECTOR


def name_of(register: int, letter: str) -> str:
    if register == STACK_POINTER:
        return "sp" if letter == "x" else "wsp"
    return f"{letter}{register if register >= FIRST_VIRTUAL else register % FILE_SIZE}"


def whole_name(register: int) -> str:
    """The name of a physical register in its full width, or of the flags."""
    return "nzcv" if register == FLAGS else name_of(register, "x" if file_of(register) == GENERAL else "v")
