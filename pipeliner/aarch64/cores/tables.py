"""A core's file of timing tables, read and validated. docs/cores.md describes the format."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pipeliner.aarch64 import mnemonics
from pipeliner.aarch64.cores.traits import TRAITS
from pipeliner.aarch64.instructions import ROLES
from rcmsp.errors import InputError, located, option, shown, unknown
from rcmsp.formats.text import read_text
from rcmsp.limits import whole

FORMATS = (1, 2)  # the second adds `may_be_second` and the operand `shifted`
FOLDER = Path(__file__).parent
# The slots of a cycle that an instruction may take. On a wider core, `second` is the last one.
EITHER, FIRST, SECOND, ALONE = "either", "first", "second", "alone"
USUAL_WIDTH, MOST_WIDTH = 2, 8  # instructions that issue in one cycle
MOST_CYCLES = 200  # for any one figure
_KEYS = ("format", "name", "llvm", "like", "accuracy", "sources", "issue", "units", "rules", "amendments", "forwarding")
_MNEMONICS = (mnemonics.KNOWN - mnemonics.ON_FLAGS) | mnemonics.CALLS | mnemonics.LEAVING | {"b.cond", "nop"}
_ISSUE_KEYS = ("width", "taken_branch", "pairs_in_last_cycle", "source")
_RULE_KEYS = (
    "names",
    "when",
    "group",
    "latency",
    "slot",
    "cycles",
    "holds",
    "takes",
    "writeback",
    "source",
    "may_be_second",
)
_AMENDMENT_KEYS = ("groups", "when", "slot", "takes", "source")
_FORWARDING_KEYS = ("from", "to", "operand", "latency", "sooner", "source")


class Timing(NamedTuple):
    """The latency, issue slot and reservation table of an instruction.

    Nothing else issues before the last of its `cycles`. Each hold is a unit, an amount and a number of cycles.
    `latency` counts from its first cycle, as does `writeback` for the base register of an access. One that
    `may_be_second` is timed in the first slot, although the sources can be read to allow either.
    """

    group: str
    latency: int
    slot: str
    cycles: int
    holds: tuple[tuple[str, int, int], ...]
    writeback: int = 1
    may_be_second: bool = False


class Rule(NamedTuple):
    """The timing of these mnemonics, in the forms that have all the traits."""

    names: frozenset[str]
    traits: frozenset[str]
    timing: Timing


class Amendment(NamedTuple):
    """A change to every rule of these groups, for the forms that have all the traits."""

    groups: frozenset[str]
    traits: frozenset[str]
    slot: str
    takes: Mapping[str, int]

    def applied(self, timing: Timing) -> Timing:
        """The amended timing. A slot that is already restricted stays as it is."""
        lengths = {unit: length for unit, _, length in timing.holds}
        kept = tuple(hold for hold in timing.holds if hold[0] not in self.takes)
        taken = tuple((unit, amount, lengths.get(unit, timing.cycles)) for unit, amount in self.takes.items())
        return timing._replace(slot=self.slot if timing.slot == EITHER else timing.slot, holds=kept + taken)


class Forwarding(NamedTuple):
    """A bypass between two groups, as a latency or as a saving. An empty set stands for every group."""

    producers: frozenset[str]
    readers: frozenset[str]
    operands: frozenset[str]
    latency: int | None
    sooner: int


@dataclass(frozen=True)
class Tables:
    """All that a file says of a core that issues up to `width` instructions in a cycle, in order."""

    name: str
    llvm: str
    accuracy: str
    taken_branch: int
    pairs_in_last_cycle: bool
    units: Mapping[str, int]
    rules: tuple[Rule, ...]
    amendments: tuple[Amendment, ...]
    forwarding: tuple[Forwarding, ...]
    width: int = USUAL_WIDTH
    warnings: tuple[str, ...] = ()


def bundled() -> list[str]:
    return sorted((path.stem for path in FOLDER.glob("*.toml")), key=lambda name: (len(name), name))


def read_tables(cpu: str) -> Tables:
    """Read a bundled core by its name, or a file that ends in `.toml`."""
    if cpu not in bundled() and not cpu.lower().endswith(".toml"):
        raise InputError(
            f"{shown(cpu)} is not supported; expected one of {', '.join(bundled())}, or a core's .toml file. "
            "A fixed schedule needs a core that issues in order",
            option("cpu"),
        )
    path = FOLDER / f"{cpu}.toml" if cpu in bundled() else Path(cpu)
    with located(file=str(path)):
        try:
            return _tables(tomllib.loads(read_text(path)), cpu)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"is not TOML: {error}") from None


def _tables(data: dict[str, Any], file: str) -> Tables:
    _table(data, "the file", _KEYS)
    if data.get("format") not in FORMATS or isinstance(data["format"], bool):
        raise InputError(f"this release reads formats 1 and 2 of cores, not {shown(data.get('format'))}", "format")
    if "like" in data and data["like"] not in bundled():
        raise InputError(f"must be one of {', '.join(bundled())}, not {shown(data['like'])}", "like")
    like = read_tables(data["like"]) if "like" in data else Tables("", "", "", 0, False, {}, (), (), ())
    sources = _table(data.get("sources", {}), "sources")
    units = {unit: _figure(count, f"units.{unit}", 1) for unit, count in _table(data.get("units", {}), "units").items()}
    units = {**like.units, **units}
    _check_inherited(like, units)
    issue = _cited(data["issue"], "issue", _ISSUE_KEYS, sources) if "issue" in data else {}
    pairs = issue.get("pairs_in_last_cycle", like.pairs_in_last_cycle)
    if not isinstance(pairs, bool):
        raise InputError(f"must be true or false, not {shown(pairs)}", "issue.pairs_in_last_cycle")
    rules = [_rule(row, place, units) for place, row in _rows(data, "rules", _RULE_KEYS, sources)]
    groups = {rule.timing.group for rule in (*rules, *like.rules)}
    changes = _rows(data, "amendments", _AMENDMENT_KEYS, sources)
    amendments = [_amendment(row, place, groups, units) for place, row in changes]
    paths = [_forwarding(row, place, groups) for place, row in _rows(data, "forwarding", _FORWARDING_KEYS, sources)]
    return Tables(
        _text(data.get("name"), "name"),
        _text(data.get("llvm", like.llvm), "llvm"),
        _text(data.get("accuracy", "it has not been checked against hardware"), "accuracy"),
        _figure(issue.get("taken_branch", like.taken_branch), "issue.taken_branch", 0),
        pairs,
        units,
        (*rules, *like.rules),
        (*amendments, *like.amendments),
        (*paths, *like.forwarding),
        _figure(issue.get("width", like.width), "issue.width", 1, MOST_WIDTH),
        tuple(
            f"{file}: rules[{k}].names: no scheduled loop can have the {unknown('mnemonic', name, _suggested(name))}"
            for k, rule in enumerate(rules, 1)
            for name in sorted(rule.names - _MNEMONICS)
        ),
    )


def _suggested(name: str) -> list[str]:
    return [name.lower()] if name.lower() in _MNEMONICS else sorted(_MNEMONICS)


def _check_inherited(like: Tables, units: Mapping[str, int]) -> None:
    """No inherited rule or amendment may take more of a unit than the core now has."""
    amounts = [(unit, amount) for rule in like.rules for unit, amount, _ in rule.timing.holds]
    amounts += [taken for amendment in like.amendments for taken in amendment.takes.items()]
    for unit, amount in amounts:
        if amount > units[unit]:
            cause = f"must be at least {amount}, since instructions of {like.name} take that many at once"
            raise InputError(f"{cause}; for fewer, copy its file in place of `like`", f"units.{unit}")


def _slot(row: Mapping[str, Any], place: str) -> str:
    slot = row.get("slot", EITHER)
    if slot not in (EITHER, FIRST, SECOND, ALONE):
        raise InputError(f"must be {EITHER}, {FIRST}, {SECOND} or {ALONE}, not {shown(slot)}", f"{place}.slot")
    return str(slot)


def _amounts(row: Mapping[str, Any], place: str, units: Mapping[str, int]) -> dict[str, int]:
    given = _table(row.get("takes", {}), f"{place}.takes", tuple(units))
    return {unit: _figure(amount, f"{place}.takes.{unit}", 1, units[unit]) for unit, amount in given.items()}


def _amendment(row: Mapping[str, Any], place: str, groups: set[str], units: Mapping[str, int]) -> Amendment:
    _text(row.get("groups"), f"{place}.groups")
    amended, traits = _among(row, "groups", place, frozenset(groups)), _among(row, "when", place, TRAITS)
    return Amendment(amended, traits, _slot(row, place), _amounts(row, place, units))


def _rule(row: Mapping[str, Any], place: str, units: Mapping[str, int]) -> Rule:
    slot, cycles = _slot(row, place), _figure(row.get("cycles", 1), f"{place}.cycles", 1)
    if cycles > 1 and slot in (EITHER, SECOND):
        raise InputError(f"an instruction of several cycles needs the slot {FIRST} or {ALONE}", f"{place}.slot")
    lengths = _table(row.get("holds", {}), f"{place}.holds", tuple(units))
    amounts = _amounts(row, place, units)
    holds = tuple(
        (unit, amounts.get(unit, 1), _figure(lengths.get(unit, cycles), f"{place}.holds.{unit}", 1))
        for unit in {**lengths, **amounts}
    )
    latency = _figure(row.get("latency"), f"{place}.latency", 1)
    writeback = _figure(row.get("writeback", cycles), f"{place}.writeback", 1)
    may_be_second = row.get("may_be_second", False)
    if not isinstance(may_be_second, bool) or (may_be_second and (slot != FIRST or cycles > 1)):
        raise InputError(f"must be false, or true for one cycle in the slot {FIRST}", f"{place}.may_be_second")
    timing = Timing(_text(row.get("group"), f"{place}.group"), latency, slot, cycles, holds, writeback, may_be_second)
    names = frozenset(_text(row.get("names"), f"{place}.names").split())
    return Rule(names, _among(row, "when", place, TRAITS), timing)


def _forwarding(row: Mapping[str, Any], place: str, groups: set[str]) -> Forwarding:
    if ("latency" in row) == ("sooner" in row):
        raise InputError("needs one of the keys 'latency' and 'sooner'", place)
    return Forwarding(
        _among(row, "from", place, frozenset(groups)),
        _among(row, "to", place, frozenset(groups)),
        _among(row, "operand", place, frozenset(ROLES)),
        _figure(row["latency"], f"{place}.latency", 0) if "latency" in row else None,
        _figure(row.get("sooner", 0), f"{place}.sooner", 0),
    )


def _rows(
    data: Mapping[str, Any], key: str, keys: tuple[str, ...], sources: Mapping[str, Any]
) -> list[tuple[str, Mapping[str, Any]]]:
    rows = data.get(key, [])
    if not isinstance(rows, list):
        raise InputError(f"must be a list of tables, not {shown(rows)}", key)
    return [(f"{key}[{k}]", _cited(row, f"{key}[{k}]", keys, sources)) for k, row in enumerate(rows, 1)]


def _cited(row: Any, place: str, keys: tuple[str, ...], sources: Mapping[str, Any]) -> Mapping[str, Any]:
    """Validate a row and its citations: keys of `sources`, each with any section, and separated by semicolons."""
    table = _table(row, place, keys)
    for citation in _text(table.get("source"), f"{place}.source").split(";"):
        if (source := citation.strip().partition(" ")[0]) not in sources:
            raise InputError(f"has the {unknown('source', source, sources)}", f"{place}.source")
    return table


def _table(value: Any, place: str, keys: tuple[str, ...] | None = None) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"must be a table, not {shown(value)}", place)
    for key in value:
        if keys is not None and key not in keys:
            raise InputError(f"has the {unknown('key', key, keys)}", place)
    return value


def _among(row: Mapping[str, Any], key: str, place: str, allowed: frozenset[str]) -> frozenset[str]:
    words = _text(row[key], f"{place}.{key}").split() if key in row else []
    for word in words:
        if word not in allowed:
            raise InputError(f"has the {unknown('word', word, sorted(allowed))}", f"{place}.{key}")
    return frozenset(words)


def _text(value: Any, place: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(
            "is missing" if value is None else f"must be a text that is not empty, not {shown(value)}", place
        )
    return value


def _figure(value: Any, place: str, least: int, most: int = MOST_CYCLES) -> int:
    with located(place):
        if whole(value, "it", least) > most:
            raise InputError(f"it must be at most {most}, not {value}")
    return int(value)
