"""Guesses which columns hold loads, and whether several of them are classes."""

import re
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from bilevel import InputError

from ..tables import words
from ..tables.cells import heading_key, listed, quoted, setting, text_of
from ..tables.columns import Codes
from ..tables.numerals import is_gap
from ..tables.sheet import Sheet
from ..units.spellings import Unit, heading_units
from . import headings
from .evidence import (
    FEWEST_ROWS,
    are_codes,
    are_in_proportion,
    are_related,
    counts_rows,
    has_fractions,
    is_identifier,
    is_one_code,
    is_running_total,
    is_steady,
    may_be_a_code,
)
from .headings import CODES, Role, is_plain_load, is_source, is_total, role_of, says_load

_FEW = 4
"""More columns than this are rarely versions of one load."""
_MOST_ADVISED = 30


@dataclass
class LoadColumns:
    """The columns that may yet hold the numbers."""

    sheet: Sheet
    columns: list[int]
    known: list[int]
    """Those that are classes, whatever their headings suggest."""
    is_dated: bool
    passed: dict[int, str] = field(default_factory=dict)
    """What the others hold."""
    doubts: dict[int, Role] = field(default_factory=dict)
    """Those that were passed over, but may be classes."""

    @property
    def open(self) -> list[int]:
        return [k for k in self.columns if k not in self.known]

    def drop(self, columns: list[int], reason: str) -> None:
        self.passed |= dict.fromkeys(columns, reason)
        self.columns = [k for k in self.columns if k not in self.passed]

    def drop_other_quantities(self, first_time: int) -> None:
        """Goes by their headings, and by numbers that no load would be. `first_time` is the first column of times."""
        sheet = self.sheet
        # Among countries or states, "NO" and "ID" are two more.
        letters = [k for k in self.columns if re.fullmatch("[A-Z]{2}", sheet.title(k))]
        regions = [k for k in letters if not counts_rows(sheet.body[k])]
        if len(regions) > 3:
            self.known += regions
        roles = {k: role_of(sheet.described(k)) for k in self.open}
        loads = [sheet.described(k) for k in self.columns if not roles.get(k)]
        has_plain = any(is_plain_load(sheet.described(k)) for k in self.open)
        has_units = any(own and len(sheet.described(k)) > 2 for k, own in self._units().items())
        context = _Context(
            has_plain=has_plain,
            has_whole=has_plain or any(map(_is_whole_load, loads)),
            has_load=any(words.has(text, "load") for text in loads),
            is_bare=not (self.is_dated or has_plain or has_units),
        )
        for k, role in roles.items():
            column = sheet.body[k]
            if role and self._has_role(k, role, context):
                self.drop([k], role)
                if len(column) >= FEWEST_ROWS and counts_rows(column) and not self.is_dated:
                    sheet.warn(sheet.header, f"{quoted(sheet.title(k))} counts the rows, and is not read as a load")
            elif len(self.columns) > 1 and self.is_dated and all(map(is_gap, column.sample())):
                self.drop([k], "empty")
            elif len(self.columns) > 1 and (is_identifier(column) or (k < first_time and is_one_code(column))):
                self.drop([k], Role.IDENTIFIER)
        if has_plain:
            self.drop([k for k in self.open if is_source(sheet.title(k))], Role.GENERATION)

    def _has_role(self, k: int, role: Role, context: "_Context") -> bool:
        """False if the column is a class in spite of its heading. Notes a doubt where it may be either."""
        column, text = self.sheet.body[k], self.sheet.described(k)
        holds_codes = role in CODES and are_codes(column)
        if role in CODES and not context.has_plain and has_fractions(column) and headings.is_everyday(role, text):
            return False  # Such as "Holiday lets".
        if context.is_bare and headings.may_name_a_class(role, text) and not holds_codes:
            doubt = f"{quoted(text)} is read as a class. If it is {role}, list the classes in load_columns"
            self.sheet.warn(self.sheet.header, doubt)
            return False
        if holds_codes or headings.rules_out_a_class(role, text):
            return True
        if context.is_bare and headings.is_everyday(role, text):
            return False
        if context.is_bare or not (context.has_whole or (context.has_load and not words.has(text, "load"))):
            self.doubts[k] = role
        return True

    def settle(self, groups: Codes | None, are_rows_chosen: bool) -> None:
        """Leaves the classes. `groups` has each row's class, in the long form.

        Raises:
            InputError: If it is unclear which columns they are.
        """
        sheet = self.sheet
        totals = [k for k in self.open if is_total(sheet.title(k))]
        plain = list(filter(self._is_plain, self.columns)) if self.open else []
        has_total = self.is_dated and any(says_load(sheet.described(k)) for k in totals)
        if groups is not None or (self.is_dated and plain) or has_total:
            steady = [k for k in self.open if k not in plain + totals and is_steady(sheet.numbers(k), groups)]
            self.drop(steady if len(steady) < len(self.columns) else [], "the same in every period")
        self._drop_power_beside_energy(plain)
        parts = [k for k in self.columns if k not in totals]
        are_summed = len(parts) > 1 and any(self._is_sum(total, parts) for total in totals)
        if has_total and parts and not are_summed and not any(k in plain or self._names_customers(k) for k in parts):
            raise self._unclear([*totals, *parts], are_classes_possible=False)
        self.drop(totals if parts else [], "a total")
        if not self.columns:
            raise self._no_load()
        if self.doubts and groups is None:
            raise self._doubtful()
        if len(self.columns) == 1:
            self._check_direction(are_rows_chosen)
        elif groups is not None or not parts:
            raise self._unclear(sorted(self.columns, key=lambda k: k not in plain), are_classes_possible=False)
        elif self.open:
            self._check_classes([k for k in plain if k in self.columns], totals, are_summed)
        self._warn_of_dropped_measures()

    def _drop_power_beside_energy(self, plain: list[int]) -> None:
        """Some exports give each reading twice: in kWh, and as a mean power."""
        units = {k: own[0] for k, own in self._units().items() if k in plain and len(own) == 1}
        if len(plain) == len(units) == 2 and len({unit.is_power for unit in units.values()}) == 2:
            energy, power = sorted(units, key=lambda k: units[k].is_power)
            if are_in_proportion(self.sheet.numbers(power), self.sheet.numbers(energy)):
                self.drop([power], "the same as a power")

    def _check_classes(self, plain: list[int], totals: list[int], are_summed: bool) -> None:
        sheet = self.sheet
        odd = [k for k in self.open if self.is_dated and may_be_a_code(sheet, k)]
        if 0 < len(odd) < len(self.columns):
            fix = self._setting([k for k in self.columns if k not in odd])
            names = listed(map(sheet.title, odd))
            raise sheet.error(sheet.header, f"{names} may be a flag or an identifier. List the classes, as in {fix}")
        if self._are_one_load(plain) or (self.is_dated and not self._are_customers(are_summed)):
            likeliest = sorted(self.columns, key=lambda k: (k not in plain, not words.has(sheet.title(k), "load")))
            raise self._unclear([*totals, *likeliest] if are_summed else likeliest, are_classes_possible=not plain)

    def _are_one_load(self, plain: list[int]) -> bool:
        """True if the columns are several quantities, seasons or times of one class. `plain` name no class."""
        sheet = self.sheet
        titles = [sheet.title(k) for k in self.columns]
        units = list(self._units().values())
        is_stacked = all(sheet.title(k) != sheet.heading(k) for k in self.columns)
        if is_stacked and any(words.has(title, "season") for title in titles):
            return True
        if sum(bool(re.match(r"\d\d?:\d\d", title)) for title in titles) > 2 or len(plain) > 1:
            return True
        if self.is_dated:
            return bool(plain) or (any(units) and not all(units))
        has_unknown = any(not (words.has(sheet.title(k), "load") or self._names_customers(k)) for k in self.columns)
        is_mixed = len({own[0].is_power for own in units if own}) > 1
        return bool(plain) and (is_mixed or (has_unknown and (any(units) or self._is_export())))

    def _are_customers(self, are_summed: bool) -> bool:
        """True if something shows that the columns of a dated table are classes. Being loads does not show it."""
        titles = [self.sheet.title(k) for k in self.columns]
        unknown = [k for k in self.columns if not self._names_customers(k)]
        if not unknown:
            return True
        if any(words.has(self.sheet.title(k), "register", "kind") for k in unknown):
            return False
        if len(unknown) == len(titles) and any(words.has(title, "source") for title in titles):
            return False
        stems = {re.sub(r"\d+", "", title) for title in titles}
        if are_summed or (len(stems) == 1 and not is_plain_load(stems.pop())):
            return True
        # What the headings have beside a name: the same in all, as in "DE_load" and "FR_load", or something in some.
        names = [set(words.without(title, "load").split()) for title in titles]
        frames = {frozenset(words.words_of(title).split()) - own for title, own in zip(titles, names, strict=True)}
        has_load = any(words.has(title, "load") for title in titles)
        if has_load and len(frames) > 1:
            return False
        common = set.intersection(*names)
        are_codes = all(len("".join(own - common)) <= 3 for own in names) and (has_load or len(titles) > 2)
        if len(titles) > _FEW or are_codes or (len(unknown) < len(titles) and not has_load):
            return True
        is_handmade = not (has_load or any(self._units().values()) or self._is_export())
        return is_handmade and not any(are_related(*own) for own in combinations(map(self.sheet.numbers, unknown), 2))

    def _check_direction(self, are_rows_chosen: bool) -> None:
        """Refuses a lone column of "values" if a title or a column of text says that they were fed into the grid."""
        sheet = self.sheet
        if are_rows_chosen or not self.open or words.has(sheet.described(self.columns[0]), "consumption"):
            return
        constants = [cell for k in self.passed if len(cells := sheet.body[k].sample(2)) == 1 for cell in cells]
        titles = [cell for row in sheet.notes for cell in row.filled if not words.has(text_of(cell), "export")]
        texts = [text for text in constants + titles if isinstance(text, str)]
        fed = [text for text in texts if role_of(text) == Role.GENERATION]
        if fed and self.is_dated and not any(words.has(text, "consumption") for text in texts):
            raise sheet.error(
                sheet.header,
                f"{quoted(fed[0], 80)} suggests that its numbers are {Role.GENERATION}. Download the consumption. If "
                f"this is the load, add {self._setting(self.columns)}",
            )

    def _warn_of_dropped_measures(self) -> None:
        sheet = self.sheet
        titles = [sheet.described(k) for k in self.columns]
        if any(is_plain_load(title) or (self.is_dated and words.has(title, "load")) for title in titles):
            return
        if dropped := [k for k, reason in self.passed.items() if isinstance(reason, Role) and reason not in CODES]:
            names = listed(map(sheet.title, dropped))
            sheet.warn(
                sheet.header, f"{names} is not read as a load. If it is a class, rename it or list it in load_columns"
            )

    def _is_export(self) -> bool:
        """True if the table has columns that a person who lists classes would not write."""
        return bool(set(self.passed.values()) - {"text", "a total", "another time"})

    def _is_sum(self, total: int, parts: list[int]) -> bool:
        def amount(k: int) -> float:
            return float(np.nansum(np.nan_to_num(self.sheet.numbers(k), posinf=0)))

        return bool(np.isclose(sum(map(amount, parts)), amount(total), rtol=0.1))

    def _is_plain(self, k: int) -> bool:
        return is_plain_load(self.sheet.described(k)) or is_plain_load(heading_key(self.sheet.title(k)))

    def _names_customers(self, k: int) -> bool:
        return k in self.known or words.has(self.sheet.title(k), "class", "customer", "tariff_class")

    def _units(self) -> dict[int, list[Unit]]:
        texts = [self.sheet.described(k) for k in self.columns]
        return dict(zip(self.columns, heading_units(texts, set(map(self.sheet.described, self.known))), strict=True))

    def _setting(self, columns: list[int]) -> str:
        return setting("load_columns", [self.sheet.reference(k) for k in columns[:_MOST_ADVISED]])

    def _unclear(self, columns: list[int], are_classes_possible: bool) -> InputError:
        sheet = self.sheet
        fix = f"Name the load, as in {self._setting(columns[:1])}"
        if are_classes_possible and len(self.columns) <= _MOST_ADVISED:
            fix += f", or list the classes, as in {self._setting(self.columns)}"
        else:
            fix += ", or list the classes there"
        names = listed(map(sheet.title, columns), 20, 100)
        return sheet.error(sheet.header, f"it does not show which of these are loads: {names}. {fix}")

    def _doubtful(self) -> InputError:
        sheet = self.sheet
        reasons = [f"{quoted(sheet.title(k))} may be a class or {role}" for k, role in self.doubts.items()]
        fixes = f"{self._setting(sorted([*self.columns, *self.doubts]))} or {self._setting(self.columns)}"
        return sheet.error(sheet.header, f"{', '.join(reasons[:8])}. List the classes: {fixes}")

    def _no_load(self) -> InputError:
        sheet = self.sheet
        suspects = [k for k, reason in self.passed.items() if reason not in ("text", "empty", "another time")]
        if not suspects:
            return sheet.error(
                sheet.header, "it needs a column of periods, and one of numbers for each class. Add them"
            )
        reasons = ", ".join(f"{quoted(sheet.title(k))} seems to be {self.passed[k]}" for k in suspects[:8])
        likeliest = max(reversed(suspects), key=lambda k: (has_fractions(sheet.body[k]), self.passed[k] not in CODES))
        if is_running_total(sheet.numbers(likeliest)):
            fix = sheet.dialect.advice(
                "To read what it adds", columns=[sheet.reference(likeliest)], readings="cumulative"
            )
        else:
            fix = f". If one is, name it, as in {self._setting([likeliest])}"
        return sheet.error(sheet.header, f"no column is a load: {reasons}{fix}")


@dataclass(frozen=True)
class _Context:
    """What the other headings of a table are."""

    has_plain: bool
    """Whether one says that it is the load, and names no class."""
    has_whole: bool
    """Whether one is plain, or the total or actual load."""
    has_load: bool
    is_bare: bool
    """Whether the table has no dates, no units and no plain load, as one that is written by hand."""


def _is_whole_load(text: str) -> bool:
    return (is_total(text) and words.has(text, "load")) or words.has_only(text, "measured", beside=("load",))
