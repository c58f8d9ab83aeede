"""Replaces internal names in messages by those of the user's components.

Whatever reading or a reduction adds to a problem is named after its source, with a suffix: 'market.part2' is a part
of the follower 'market', and 'cost.switch1' a binary for a test in 'cost'.
"""

import re
from typing import Any

# A name in quotes, whose indices may hold quotes of their own, or one before a call.
_MENTION = re.compile(r"(?<=')[^'\s\[\]](?:[^'\[]|\[[^\]]*\])*(?=')|\S+(?=\.assume_convex\(\))")
_SUFFIX = re.compile(r"(\.\w+| \(worst for .*\))$")


def in_users_names(text: str, model: Any) -> str:
    """Returns the text with each quoted internal name cut back to the component that it derives from."""

    def source(mention: re.Match[str]) -> str:
        name = mention[0]
        while _SUFFIX.search(name) and component_named(name, model) is None:
            name = _SUFFIX.sub("", name)
        return name if name == mention[0] or component_named(name, model) is not None else mention[0]

    return _MENTION.sub(source, text)


def component_named(name: str, model: Any) -> Any:
    """Returns the model's component of that name, or None."""
    try:
        found = model.find_component(name)
    except Exception:  # Pyomo's parser of names raises errors of several kinds.
        return None
    return found if hasattr(found, "parent_block") and found.name == name else None
