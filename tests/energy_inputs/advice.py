"""Follows what a message advises, as a user who pastes it would."""

import re
import shlex

from bilevel.toolkit import parse_assignments

_SETTING = re.compile(r"""--set ((?:"[^"]*"|'[^']*')+|\S+?(?=[.,]?(?: |$)))""")


def settings_in(message):
    """Each `--set` of a message, as the parameters that the command line makes of it."""
    return [parse_assignments(shlex.split(typed), "--set") for typed in _SETTING.findall(str(message))]
