"""One row of the table of rules."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from xhurst.diagnostics.evidence import Evidence, Finding


class Rule(NamedTuple):
    """A warning, which reads "message: remedy."."""

    name: str
    # It gives True, or the values for the text, if the rule applies. None if an analysis decides.
    test: Callable[[Evidence], Finding] | None
    message: str
    remedy: str
    hidden_by: tuple[str, ...] = ()  # rules whose faults would set this one off too
    topic: str = ""  # a call warns only once of each topic, which is the name by default
    past_remedy: str = ""  # for side="past", where the usual remedy would read later samples

    def text(self, values: Mapping[str, Any], past: bool = False) -> str:
        remedy = self.past_remedy if past and self.past_remedy else self.remedy
        return f"{self.message}: {remedy}.".format(**values)
