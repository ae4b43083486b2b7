"""The allow-list of calling conventions, attributes, target features and back-end options, and what each demands.

Anything that is not listed may reserve a register, preserve more of them or fix the layout of code. A function that has
it keeps clang's code.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from loopgraph.llvm.module import IrFunction, IrModule
from pipeliner.aarch64 import abi
from pipeliner.inputs.driver import DriverJob


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


# With these, a function preserves x19 to x30 and d8 to d15, as the base procedure call standard says. `vscale` is
# missing on purpose: an SVE argument or result changes the convention, although the IR names none.
_IN_SIGNATURE = _any_of(
    r"""define private internal external weak weak_odr linkonce linkonce_odr dso_local hidden protected ccc fastcc
    void ptr i\d+ half bfloat float double fp128 x
    noundef noalias nocapture nofree nonnull readnone readonly writeonly writable signext zeroext returned align
    sret byval alignstack dereferenceable dereferenceable_or_null dead_on_unwind dead_on_return allocptr allocalign
    (local_)?unnamed_addr comdat personality"""
)
_ATTRIBUTES = _any_of(
    r"""alignstack allockind allocsize alloc-family alwaysinline argmemonly cold convergent denormal_fpenv hot
    inlinehint memory minsize mustprogress nobuiltin nocallback nocf_check nocreateundeforpoison noduplicate nofree
    noimplicitfloat noinline nomerge noprofile norecurse noredzone noreturn nosync nounwind null_pointer_is_valid
    optnone optsize readnone readonly speculatable ssp sspreq sspstrong strictfp uwtable vscale_range willreturn
    disable_sanitizer_instrumentation shadowcallstack
    target-cpu target-features tune-cpu fmv-features frame-pointer min-legal-vector-width prefer-vector-width
    no-builtins? no-builtin-.+ no-jump-tables disable-tail-calls trap-func-name warn-stack-size
    no-trapping-math [a-z-]+-fp-math(-f32)? less-precise-fpmad reciprocal-estimates
    stack-protector-buffer-size stack-probe-size probe-stack zero-call-used-regs
    branch-target-enforcement sign-return-address(-key)? guarded-control-stack
    patchable-function-(entry|prefix) instrument-function-(entry|exit)(-inlined)? use-sample-profile"""
)
# Extensions of the instruction set demand nothing of code that does not use them.
_FEATURES = _any_of(
    r"""v[89](\.\d)?[ar] fp-armv8 neon fullfp16 fp16fml bf16 i8mm dotprod rdm complxnum jsconv fptoint f32mm f64mm
    aes sha2 sha3 sm4 crypto crc lse(2|128)? rcpc(3|-immo)? flagm altnzcv cssc mops hbc rand wfxt ls64 cpa faminmax lut
    fp8\w* sve[\w-]* sme[\w-]* ssve-\w+ mte pauth fpac bti gcs ssbs sb predres specres2 dit ras(v2)? spe(-eef)? perfmon
    ete trbe ccidx tme chk brbe am ccpp ccdp lor mec rme pan(-rwv)? uaops vh
    fmv outline-atomics strict-align fix-cortex-a53-835769 tpidr-el[123] tpidrro-el0 (reserve|call-saved)-x\d+"""
)
# These steer the optimiser. `-enable-ipra`, for one, lets callers rely on the registers that a function leaves alone.
_BACK_END_OPTIONS = _any_of(
    r"""(force-vector|vectorize|vectorizer|slp|unroll|inline|pipeliner|runtime-memory-check)-[\w-]+
    hints-allow-reordering aarch64-enable-(pipeliner|global-merge) enable-(machine-outliner|tbaa)
    treat-scalable-fixed-error-as-warning"""
)
_SYSTEMS = _any_of(r"aarch64-\w+-linux(-(gnu|musl|android\d*|ohos))?")
# Names, metadata and the arguments of attributes whose words are no keywords of the signature
_NO_KEYWORDS = re.compile(
    r'[%@!#$](?:"[^"]*"|[-\w$.]+)|\bsection "[^"]*"|\b(?:captures|nofpclass|range|initializes)\((?:[^()]|\([^()]*\))*\)'
)
_ATTRIBUTE = re.compile(r'"([^"]*)"(?:="([^"]*)")?|(\w+)(?:\([^)]*\)|=\d+)?')


class FunctionRules(NamedTuple):
    """What a function demands of any code in it. With a `refusal`, it keeps clang's code for that cause.

    `usable` are the registers that new code may take where they are dead, besides those that its loop writes.
    """

    refusal: str
    usable: frozenset[int]
    cpu: str
    features: tuple[str, ...]
    attributes: frozenset[str]

    @property
    def has_strict_floats(self) -> bool:
        return "strictfp" in self.attributes

    @property
    def avoids_erratum(self) -> bool:
        return "+fix-cortex-a53-835769" in self.features

    @property
    def is_kept_small(self) -> bool:
        return not self.attributes.isdisjoint({"optsize", "minsize", "optnone", "cold"})


def rules_of(function: IrFunction, module: IrModule, job: DriverJob) -> FunctionRules:
    """Check a function against the allow-list. One that names no core and no features has those of the job."""
    found = _ATTRIBUTE.findall(module.attributes_of(function))
    attributes = {quoted or keyword: value for quoted, value, keyword in found}
    features = tuple(filter(None, attributes.get("target-features", "").split(","))) or job.values("-target-feature")
    options = [after.lstrip("-").partition("=")[0] for word, after in pairwise(job.words) if word == "-mllvm"]
    checks = (
        (
            "its function's signature has",
            re.findall(r"\b[a-z_]\w*", _NO_KEYWORDS.sub("", function.header)),
            _IN_SIGNATURE,
        ),
        ("its function has the attribute", attributes, _ATTRIBUTES),
        ("its function has the target feature", [each[1:] for each in features if each[0] == "+"], _FEATURES),
        ("LLVM is given the option", options, _BACK_END_OPTIONS),
        ("its target is", [job.value("-triple")], _SYSTEMS),
    )
    unknown = (f"{what} `{name}`" for what, names, known in checks for name in names if not known.fullmatch(name))
    refusal = next((f"{each}, and new code is not known to be safe with that" for each in unknown), "")
    usable = _usable(set(attributes), features, job.value("-triple"))
    cpu = attributes.get("target-cpu") or job.value("-target-cpu")
    return FunctionRules(refusal, usable, cpu, features, frozenset(attributes))


def _usable(attributes: set[str], features: tuple[str, ...], triple: str) -> frozenset[int]:
    if "zero-call-used-regs" in attributes:  # its epilogue clears only the registers that clang has used
        return frozenset()
    usable = set(abi.GENERAL_REGISTERS | abi.VECTOR_REGISTERS)
    usable -= {int(number) for number in re.findall(r"\+(?:reserve|call-saved)-x(\d+)", ",".join(features))}
    if "shadowcallstack" in attributes or re.search("android|ohos", triple):
        usable.discard(abi.PLATFORM_REGISTER)
    has_vector_file = "+fp-armv8" in features and "-fp-armv8" not in features
    if not has_vector_file or "noimplicitfloat" in attributes:
        usable -= abi.VECTOR_REGISTERS
    return frozenset(usable)
