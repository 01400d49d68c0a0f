"""Every warning and flag about the data: its test, its message and its remedy."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from xhurst import kernels
from xhurst._flags import Flag
from xhurst._types import Bools, Floats
from xhurst._warnings import Remark, warn
from xhurst.diagnostics import artefacts, limits, model, short_lags, uneven
from xhurst.diagnostics.evidence import Evidence
from xhurst.diagnostics.rule import Rule
from xhurst.diagnostics.sample import Sample, Subject
from xhurst.diagnostics.sampling_rules import LABEL_TESTS, SAMPLING_RULES
from xhurst.diagnostics.scores import Checks, Scores
from xhurst.labels.time.axis import TimeAxis

_BAD_VALUES = "wrapped", "outlier", "burst", "filled", "openings"
_WRONG_KIND = *_BAD_VALUES, "noise as a path", "path as noise", "falls to zero"
_SCALE = *_WRONG_KIND, "falls with the scale", "scale after cycle", "scale"
_EARLIER_CYCLE = "subtract a cycle that is fitted to earlier data alone"
_EARLIER_SCALE = "{allowing} allows for that, from earlier samples alone"

# A warning lists its rules in this order, which puts causes before their effects.
RULES = (
    *SAMPLING_RULES,
    Rule(
        "not positive",
        artefacts.prices_not_positive,
        'the series hold values ≤ 0, which count as missing with kind="price"',
        'mask them, or pass kind="path" for a spread or a price that can be negative',
    ),
    Rule(
        "range",
        artefacts.outside_valid_range,
        "{value:g} {where} is outside the valid range, {low:g} to {high:g}, but still counts",
        "mask such values with where, since despike finds only those that stand out",
    ),
    Rule(
        "wrapped",
        artefacts.wrapped_angles,
        "the values look like angles that wrap around, and each wrap counts as a jump",
        "pass their valid samples through np.unwrap(..., period={period})",
    ),
    Rule(
        "outlier",
        artefacts.outliers,
        "a few samples decide H, as does {value:g} {where}",
        '{logarithm}remove spikes and jumps with despike(kind="{kind}")',
        hidden_by=("wrapped", "filled", "openings"),
        past_remedy="{logarithm}make such samples NaN, or for a jump, make its step NaN and pass "
        'the steps with kind="noise"',
    ),
    Rule(
        "burst",
        artefacts.burst,
        "a short, loud stretch decides H, around {value:g} {where}",
        '{logarithm}leave that stretch out, or use method="log", on which it has little pull',
        hidden_by=("wrapped", "filled", "openings", "outlier"),
    ),
    Rule(
        "filled",
        artefacts.filled_with_copies,
        "nights, weekends or other closed times are filled with copies, which biases H",
        'drop those rows, or make them NaN and pass gaps="close"',
    ),
    Rule(
        "openings",
        artefacts.large_opening_steps,
        "the steps across nights or holes are far larger than the others, and distort H",
        'drop the NaN rows and keep gaps="auto", which leaves those steps out. If sessions are too '
        'short for that, make them NaN, and pass the steps with kind="noise", gaps="close"',
    ),
    Rule(
        "zeros",
        artefacts.many_zeros,
        "over a tenth of the pairs hold a zero increment, which has no logarithm, so H is biased",
        'use the default method, or "multiscale"',
    ),
    Rule(
        "smooth",
        artefacts.smooth_stretches,
        "parts of the series are smooth curves, as dry spells are in anomalies, or interpolated "
        "holes, and this method counts them in full",
        'make them NaN, sum rain by month first, or use overall(method="auto")',
    ),
    Rule(
        "cycle",
        model.cycle,
        "a {period} cycle distorts H",
        "take it out with anomalies()",
        hidden_by=_BAD_VALUES,
        past_remedy=_EARLIER_CYCLE,
    ),
    Rule(
        "noise as a path",
        model.noise_as_path,
        "the series read as noise (H is near 0)",
        'for returns, anomalies or steps, pass kind="noise"',
        hidden_by=_BAD_VALUES,
        topic="kind",
    ),
    Rule(
        "path as noise",
        model.path_as_noise,
        "the series read as far smoother than noise (H > 1)",
        'for levels, pass kind="path" or kind="price"',
        hidden_by=(*_BAD_VALUES, "cycle"),  # a cycle also makes the long lags read over 1
        topic="kind",
    ),
    Rule(
        "uneven outlier",
        uneven.outliers,
        "a few samples decide H",
        'mask them with where, or remove spikes and jumps with despike(kind="{kind}")',
        topic="outlier",
        past_remedy="make such samples NaN",
    ),
    Rule(
        "uneven kind",
        uneven.other_kind,
        "the series read as {seems}",
        "{remedy}",
        hidden_by=("uneven outlier",),
        topic="kind",
    ),
    Rule(
        "uneven scale",
        uneven.depends_on_scale,
        "H depends on the scale ({near:.2f} at the short lags, {far:.2f} beyond), as with noise",
        'pass method="auto", which allows for that',
        hidden_by=("uneven outlier", "uneven kind"),
        topic="scale",
    ),
    Rule(
        "uneven range",
        uneven.no_scaling_range,
        "no power law fits the lags",
        "look at scaling, and narrow the lags by scale and max_scale",
        hidden_by=("uneven outlier", "uneven kind"),
        topic="no range",
    ),
    Rule(
        "falls to zero",
        model.falls_to_zero,
        "the series read as noise (H falls to 0 at long lags)",
        'for returns, anomalies or steps, pass kind="noise"',
        hidden_by=(*_BAD_VALUES, "cycle", "noise as a path", "path as noise"),
        topic="kind",
    ),
    Rule(
        "falls with the scale",
        model.falls_with_scale,
        "H falls to 0 with the scale ({values}), as for steps or anomalies",
        'pass kind="noise", with {allowing}',
        hidden_by=(*_WRONG_KIND, "cycle", "hump"),
        topic="kind",
        past_remedy='pass kind="noise"',
    ),
    Rule(
        "hump",
        model.hump,
        "H rises with the scale and has fallen again by lag {far_lag:.0f}, as with a cycle or with "
        "levels that are bounded",
        'take a cycle out with anomalies(periods=...), or use overall(method="auto", '
        "max_scale={max_scale})",
        hidden_by=(*_WRONG_KIND, "cycle"),
        past_remedy=_EARLIER_CYCLE + ", or read H as that of the short lags",
    ),
    Rule(
        "scale after cycle",
        model.depends_on_scale_with_cycle,
        "H also depends on the scale",
        "on the anomalies, pass {allowing}",
        hidden_by=_WRONG_KIND,
        topic="scale",
        past_remedy=_EARLIER_SCALE,
    ),
    Rule(
        "scale",
        model.depends_on_scale,
        "H depends on the scale ({values}), as with noise, averaging or short memory",
        "pass {allowing}, which allows for that",
        hidden_by=(*_WRONG_KIND, "cycle", "hump", "falls with the scale"),
        past_remedy=_EARLIER_SCALE,
    ),
    Rule(
        "short lags change",
        short_lags.short_lags_change,
        "the shortest lags read {before:.2f} and then {after:.2f}, as with a new instrument or a "
        "dam, while H beyond them shows no such change",
        "see scaling(window=...) for the lags and the time, and pass a scale beyond those lags",
        hidden_by=(*_WRONG_KIND, "cycle"),
    ),
    Rule(
        "loud",
        model.loud_stretch,
        "a loud part of the record decides H",
        'method="block" gives its mean, and local its course',
        hidden_by=_SCALE,
    ),
    Rule(
        "no range",
        model.no_scaling_range,
        "no power law fits the lags",
        "look at scaling, and take a cycle out with anomalies(periods=...), or narrow the lags by "
        "scale and max_scale",
        hidden_by=(*_SCALE, "cycle", "loud"),
    ),
    Rule(
        "clipped",
        model.outside_unit_interval,
        "H reads outside [0, 1] at some lags, so results may be clipped",
        "check kind, look at scaling, or pass clip=False",
        hidden_by=(*_SCALE, "cycle", "loud", "no range"),
    ),
    Rule(
        "much clipped",
        limits.much_clipped,
        "{share:.0%} of H(t) is clipped to {limit}, so no Hurst exponent describes those times",
        "check kind, look at scaling for a scale from which H is under 1 and over 0, or pass "
        "clip=False",
        hidden_by=(*_SCALE, "cycle", "hump", "clipped"),
    ),
    Rule(
        "regime outside",
        limits.regimes_outside,
        "a part of the record reads H = {H:.2f}, which is no Hurst exponent, so the change may lie "
        "in something else",
        "check kind, or pass a scale from which scaling(window=...) shows H between 0 and 1",
        hidden_by=(*_SCALE, "cycle", "hump"),
    ),
)
_BY_NAME = {rule.name: rule for rule in RULES}

# A result that is one per series also flags each series, which works for lazy data too.
FLAG_RULES: dict[Flag, Callable[[Scores, Checks], Bools]] = {
    Flag.OTHER_KIND: model.is_other_kind,
    Flag.SCALE_DEPENDENT: model.is_scale_dependent,
    Flag.DOMINATED: model.is_dominated,
}


def diagnose(subjects: Sequence[Subject], looks: int = 1) -> list[Remark]:
    """Return a remark on each topic that applies, with the variables that it applies to.

    The chance of a false one is shared among so many `looks` at the data.
    """
    found: dict[str, tuple[Rule, str, list[str]]] = {}
    with np.errstate(all="ignore"), kernels.enabled(any(s.large and s.in_memory for s in subjects)):
        samples = [Sample.of(subject) if subject.in_memory else None for subject in subjects]
        tested = looks * sum(len(sample.which) for sample in samples if sample)
        for subject, sample in zip(subjects, samples, strict=True):
            for rule, text in _apply_rules(Evidence(subject, sample, tested)):
                _, _, titles = found.setdefault(rule.topic or rule.name, (rule, text, []))
                titles.append(subject.member.title)
    in_order = sorted(found.items(), key=lambda item: RULES.index(item[1][0]))
    return [Remark(topic, text, _listed(titles)) for topic, (_, text, titles) in in_order]


def warn_of(name: str, title: str = "", **values: Any) -> None:
    """Give the warning of a rule whose test an analysis makes itself."""
    warn(Remark(name, _BY_NAME[name].text(values), title))


def warn_of_labels(time: TimeAxis) -> None:
    """Give the warnings about labels of time that may have been misread."""
    for name, test in LABEL_TESTS.items():
        if values := test(time):
            warn(Remark(name, _BY_NAME[name].text({} if values is True else values)))


def data_flags(checks: Checks, all_lags: bool = False) -> Callable[..., list[Floats]]:
    """Return a function from the sums of some checks to each series' flags."""
    return partial(_data_flags, checks, all_lags)


def _data_flags(checks: Checks, all_lags: bool, segments: Floats, lags: Floats) -> list[Floats]:
    scores = checks.scores(segments, lags, all_lags)
    return [np.sum([flag.where(test(scores, checks)) for flag, test in FLAG_RULES.items()], axis=0)]


def _apply_rules(evidence: Evidence) -> list[tuple[Rule, str]]:
    texts: dict[str, str] = {}
    return [(rule, text) for rule in RULES if (text := _text_of(rule, evidence, texts))]


def _text_of(rule: Rule, evidence: Evidence, texts: dict[str, str]) -> str:
    """Return a rule's message, or "" if it does not apply. `texts` keeps those already found."""
    if rule.name not in texts:
        hidden = any(_text_of(_BY_NAME[name], evidence, texts) for name in rule.hidden_by)
        values = rule.test(evidence) if rule.test and not hidden else False
        own = values if isinstance(values, Mapping) else {}
        words = {"allowing": evidence.assumptions.allowing, **own}
        texts[rule.name] = rule.text(words, evidence.assumptions.past) if values else ""
    return texts[rule.name]


def _listed(titles: list[str]) -> str:
    if len(titles) > 4:
        return f"{', '.join(titles[:3])} and {len(titles) - 3} more"
    return ", ".join(titles)
