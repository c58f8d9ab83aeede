"""Small pieces of English that messages and reports share."""

from collections.abc import Sequence


def counted(count: int, noun: str, plural: str = "") -> str:
    """Returns the count with its noun, as in "1 row" and "2,000 rows". Give the plural if it is not noun + "s"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


def listed(texts: Sequence[str], most: int = 3) -> str:
    """Joins the first few texts with commas, and counts the rest."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def quoted(names: Sequence[str], most: int = 3) -> str:
    """Lists the first few names in quotes, and counts the rest."""
    return listed([f"'{name}'" for name in names], most)
