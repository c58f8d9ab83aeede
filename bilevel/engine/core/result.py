"""What `solve` returns, and its file format."""

from __future__ import annotations

import html
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from typing import Any

from ...atomic import replacing
from ...certification.certificate import Certificate, FollowerCheck, Violation
from ...errors import InputError
from ...stored import checked_record, migrated, read_json
from .immutable import frozen

FORMAT = "bilevel-result"
FORMAT_VERSION = 2
_ADDED_AFTER_VERSION: tuple[dict[str, Any], ...] = ({"pessimistic": False},)
"""The fields that versions 2, 3, ... added, with the values that they had until then."""
_LABEL_WIDTH = 12
PRINTED_DETAILS = {
    "ties": "ties",
    "audit": "audit",
    "open_gap": "open gap",
    "remark": "remark",
    "written": "written",
    "model": "model",
}
"""The details that a printed result shows, with their labels."""


class Status(StrEnum):
    """What a solve has shown. Only the framework sets it."""

    OPTIMAL = "optimal"
    """A certified point, and a valid bound within the gap."""
    FEASIBLE = "feasible"
    """A certified point, with no such proof."""
    INFEASIBLE = "infeasible"
    """Proven: no decision has optimal responses that keep all constraints."""
    UNBOUNDED = "unbounded"
    """Proven: the objective improves without end, from a certified point."""
    REJECTED = "rejected"
    """The strategy's point failed the certificate, which says why."""
    UNKNOWN = "unknown"
    """No point and no proof."""


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome of one solve. Objective and bound are in the leader's own sense, and None where unknown."""

    status: Status
    objective: float | None
    """The leader's objective at the certified point."""
    bound: float | None
    """The dual bound: no bilevel-feasible point is better."""
    gap: float | None
    """Their difference, as a share of the objective."""
    certificate: Certificate | None
    """The check of the certified point, or of the rejected one."""
    history: Sequence[Mapping[str, Any]]
    """Entries with `event`, `strategy`, `seconds`, `objective`, `bound` and `evaluations`, and what the strategy added.

    The framework's own events are `incumbent`, `bound`, `rejected`, `refuted`, `withdrawn`, `guard` and `end`.
    """
    stop_reason: str
    seconds: float
    """Wall-clock time of the whole call."""
    strategy: str
    """The one that closed the gap, or else the one that found the point."""
    sense: str = "minimize"
    values: Mapping[str, float] = field(default_factory=dict)
    """The certified point, by variable name."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """What the strategy reports beyond this."""
    pessimistic: bool = False
    """The followers broke ties against the leader, and not its way."""

    def __post_init__(self) -> None:
        for name in ("history", "values", "details"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    @property
    def runners_up(self) -> Sequence[Mapping[str, Any]]:
        """Up to four other certified decisions, best first, each as its `objective` and the leader's `values`.

        They are the best that the search came across, and need not be the next best of the problem.
        """
        return tuple(self.details.get("runners_up", ()))

    def to_dict(self) -> dict[str, Any]:
        """Returns plain JSON data, with the format's version."""
        data = {f.name: getattr(self, f.name) for f in fields(self)}
        if self.certificate is not None:
            data["certificate"] = {"certified": self.certificate.certified, **asdict(self.certificate)}
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **_plain(data)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Result:
        """Returns the result that `to_dict` of this or an earlier release gave.

        Raises:
            InputError: The data is no result, is damaged, or comes from a later release.
        """
        if not isinstance(data, Mapping) or data.get("format") != FORMAT:
            raise InputError("This is not a bilevel result. Use a file written by Result.save or by --out.")
        version = data.get("format_version")
        if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"This result has format version {version!r}, and this release reads "
                f"versions 1 to {FORMAT_VERSION}. Upgrade bilevel."
            )
        data = migrated(data, version, _ADDED_AFTER_VERSION)
        try:
            return checked_record(
                cls, data, status=Status(data["status"]), certificate=_certificate(data["certificate"])
            )
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"This result is damaged ({type(error).__name__}: {error}). Solve again.") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the result to a JSON file, atomically."""
        with replacing(path) as draft:
            draft.write_text(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Returns the result in a file that `save` wrote.

        Raises:
            InputError: The file cannot be read, or `from_dict` refuses its content.
        """
        try:
            return cls.from_dict(read_json(path))
        except OSError as error:
            raise InputError(f"Cannot read '{path}': {error.strerror}.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"'{path}' is not JSON ({error}). Use a file written by Result.save.") from None
        except InputError as error:
            raise InputError(f"'{path}': {error}") from None

    def _lines(self) -> dict[str, str]:
        """What a printed result shows, by label."""
        lines = {"status": f"{self.status} ({self.stop_reason})"}
        if self.objective is not None:
            lines["objective"] = f"{self.objective:,.8g} ({self.sense})"
        if self.bound is not None:
            lines["bound"] = f"{self.bound:,.8g}" + ("" if self.gap is None else f" (gap {_percentage(self.gap)})")
        lines["strategy"] = f"{self.strategy}, {self.seconds:.2f} s"
        if self.certificate is not None:
            lines["certificate"] = str(self.certificate)
        if self.pessimistic:
            lines["ties"] = "broken against the leader (pessimistic)"
        for key, label in PRINTED_DETAILS.items():
            if self.details.get(key):
                lines[label] = str(self.details[key])
        return lines

    def __str__(self) -> str:
        return "\n".join(labelled(label, text) for label, text in self._lines().items())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        style = 'style="text-align:left;white-space:pre-wrap"'
        rows = (f"<tr><th {style}>{k}</th><td {style}>{html.escape(v)}</td></tr>" for k, v in self._lines().items())
        return f"<table>{''.join(rows)}</table>"


def labelled(label: str, text: str) -> str:
    """Returns the text in the second column, with the label before its first line."""
    return label.ljust(_LABEL_WIDTH) + text.replace("\n", "\n" + " " * _LABEL_WIDTH)


def _plain(value: Any) -> Any:
    """The value in JSON's own types."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Status) else value


def _certificate(data: Mapping[str, Any] | None) -> Certificate | None:
    if data is None:
        return None
    followers = tuple(checked_record(FollowerCheck, check) for check in data["followers"])
    violations = tuple(checked_record(Violation, violation) for violation in data["violations"])
    certificate = checked_record(
        Certificate, data, followers=followers, violations=violations, assumptions=tuple(data["assumptions"])
    )
    if certificate.certified != data["certified"]:
        raise ValueError("the certificate's verdict does not follow from its checks")
    return certificate


def _percentage(share: float) -> str:
    percent = 100 * share
    return f"{percent:,.0f}%" if 10 <= percent < 1e6 else f"{percent:.2g}%"
