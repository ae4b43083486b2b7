"""Which operands each AArch64 instruction reads and writes. One that is not listed here is never moved."""

import re


def _words(text: str) -> frozenset[str]:
    """Expand a list of patterns, in which `[su]` stands for either letter and `?` makes a letter optional."""
    words, done = text.split(), set()
    while words:
        word = words.pop()
        if choice := re.search(r"\[(\w+)\]", word):
            words += [word.replace(choice[0], letter, 1) for letter in choice[1]]
        elif optional := re.search(r"(\w)\?", word):
            words += [word.replace(optional[0], kept, 1) for kept in ("", optional[1])]
        else:
            done.add(word)
    return frozenset(done)


# These write their first operand, and read the others.
WRITING_FIRST = _words(
    """adds? subs? adcs? sbcs? negs? ngcs? ands? bics? orr orn eor eon mov mvn movz movn adrp? lsl lsr asr ror
    [su]bfx [su]bfiz [su]xt[bhw] extr cl[sz] rbit rev rev16 rev32 rev64 csel csinc csinv csneg csetm? cinc cinv cneg
    mul madd msub mneg [su]mulh [su]mull2? [su]maddl [su]msubl [su]mnegl [su]div crc32c?[bhwx]
    fmov fabs fneg fadd fsub fmulx? fnmul fdiv fsqrt fn?madd fn?msub fabd faddp fcsel fcadd
    fmaxp? fminp? fmaxv fminv fmaxnmp? fminnmp? fmaxnmv fminnmv frint[aimnpxz] frecp[esx] frsqrt[es] urecpe ursqrte
    fcvt fcvtl2? fcvtx?n fcvt[amnpz][su] [su]cvtf fcmeq fcmg[et] fcml[et] facg[et]
    movi mvni dup [su]mov ext zip[12] uzp[12] trn[12] tbl cnt not abs addp addv [su]addlv [su]addlp
    [su]addl2? [su]addw2? [su]subl2? [su]subw2? [su]r?hadd [su]hsub [su]abd [su]abdl2? [su]qadd [su]qsub sqabs sqneg
    [su]maxp? [su]minp? [su]maxv [su]minv cmeq cmg[et] cmh[is] cml[et] cmtst shl shll2? [su]r?shr [su]q?r?shl sqshlu
    [su]shll2? [su]xtl2? xtn [su]qxtn sqxtun r?shrn [su]qr?shrn sqr?shrun r?addhn r?subhn
    sqr?dmulh sqdmull2? pmul pmull2? aesi?mc sha1h eor3 bcax rax1 xar"""
)
# These also read their first operand: they add to it, or leave a part of it as it was.
UPDATING = _words(
    """movk bfi bfxil bfc f?ml[as] fml[as]l2? fcmla [su]ml[as]l2? sqdml[as]l2? sqrdml[as]h [su]dot usdot sudot
    [su]aba [su]abal2? [su]adalp [su]r?sra sli sri bsl bit bif tbx ins suqadd usqadd
    xtn2 [su]qxtn2 sqxtun2 r?shrn2 [su]qr?shrn2 sqr?shrun2 r?addhn2 r?subhn2 fcvtx?n2
    aes[de] sha1[cmp] sha1su[01] sha256h2? sha256su[01]"""
)
COMPARISONS = _words("cmp cmn tst ccm[pn] fcmpe? fccmpe?")
SET_FLAGS = COMPARISONS | _words("adds subs adcs sbcs negs ngcs ands bics")
WITH_CARRY = _words("adcs? sbcs? ngcs?")
READ_FLAGS = WITH_CARRY | _words("f?csel csinc csinv csneg csetm? cinc cinv cneg ccm[pn] fccmpe?")
SINGLE_LOADS = _words("ldu?r ldu?r[bh] ldu?rs[bhw]")
LITERAL_LOADS = _words("ldr ldrsw")  # these can also take a label for their address
SINGLE_STORES = _words("stu?r stu?r[bh]")
PAIR_LOADS, PAIR_STORES = _words("ldn?p ldpsw"), _words("stn?p")
STRUCTURE_LOADS, STRUCTURE_STORES = _words("ld[1234]r?"), _words("st[1234]")
PREFETCHES = _words("prfu?m")  # addressed and scheduled as loads, but they have no result and no dependence
LOADS = SINGLE_LOADS | PAIR_LOADS | STRUCTURE_LOADS | PREFETCHES
STORES = SINGLE_STORES | PAIR_STORES | STRUCTURE_STORES
TESTING_BRANCHES = _words("[ct]bn?z")
CALLS = _words("blr? blra[ab]z?")
LEAVING = _words("b br bra[ab]z? ret reta[ab] brk udf")  # the next instruction never follows these
INDIRECT = _words("bl?r bl?ra[ab]z?")
HINTS = _words("nop hint bti yield csdb dmb dsb isb paci[ab]sp auti[ab]sp")  # they compute nothing in x0 to x29
SYSTEM_MOVES = _words("mrs msr dc")  # never scheduled, but they touch only the flags and the registers that they name
TAKING_ADDRESS = _words("adrp?")
ADDING, SUBTRACTING = _words("adds? madd [su]maddl"), _words("subs?")
NAMING_SYMBOLS = CALLS | _words("adrp? br bra[ab]z? brk")
TAKING_ANY_LANE = _words("mov dup ins [su]mov")  # all others take a 16-bit lane only from the low vector registers
ERRATUM_835769 = _words("madd msub [su]maddl [su]msubl")  # on a Cortex-A53 these must not follow an access directly

NOT_EQUAL, GREATER, SIGNED = "ne", ("gt", "hi"), ("lt", "gt")
ON_SIGN = {"pl": "ge", "mi": "lt"}  # as comparisons of the result with zero
STRICT = {"lt": "lt", "le": "lt", "lo": "lo", "ls": "lo", "gt": "gt", "ge": "gt", "hi": "hi", "hs": "hi"}
_OPPOSITES = {"eq": "ne", "hs": "lo", "mi": "pl", "vs": "vc", "hi": "ls", "ge": "lt", "gt": "le"}
OPPOSITE = _OPPOSITES | {second: first for first, second in _OPPOSITES.items()}
ON_FLAGS = frozenset(f"b.{condition}" for condition in OPPOSITE)
CONDITIONAL_BRANCHES = ON_FLAGS | TESTING_BRANCHES
KNOWN = WRITING_FIRST | UPDATING | COMPARISONS | LOADS | STORES | CONDITIONAL_BRANCHES | {"b"}


def opposite_branch(mnemonic: str) -> str:
    if mnemonic in ON_FLAGS:
        return f"b.{OPPOSITE[mnemonic[2:]]}"
    return mnemonic[:2] + ("z" if mnemonic.endswith("nz") else "nz")
