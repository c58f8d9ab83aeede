"""The reductions that apply to a problem, as sections of an explanation."""

from ...reductions.forms import Forms
from .document import Section


def sections(forms: Forms) -> list[Section]:
    steps = forms.reduced.steps
    return [Section("Reductions", facts=[(step.title, step.account) for step in steps])] if steps else []
