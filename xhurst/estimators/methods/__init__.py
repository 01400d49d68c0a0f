"""Each value of `method`: a file with its formulas, and a line in this table."""

from typing import NamedTuple

from xhurst.estimators.local import Local
from xhurst.estimators.methods import auto, block, linearized, log, multiscale, nugget, ratio
from xhurst.estimators.methods.multiscale_terms import MultiscaleTerms
from xhurst.estimators.overall import Overall
from xhurst.estimators.terms import Terms


class Method(NamedTuple):
    """What a method is to each kind of analysis that offers it."""

    local: type[Local] | None = None  # `local`, `select_window` and `Stream`
    overall: type[Overall] | None = None
    terms: type[Terms] | None = None  # `integrated` and the tests


METHODS = {
    "ratio": Method(local=ratio.LocalRatio, overall=ratio.OverallRatio),
    "log": Method(local=log.LocalLog, overall=log.OverallLog, terms=log.LogTerms),
    "block": Method(overall=block.OverallBlock, terms=block.BlockTerms),
    "linearized": Method(terms=linearized.LinearizedTerms),
    "multiscale": Method(
        local=multiscale.LocalMultiscale,
        overall=multiscale.OverallMultiscale,
        terms=MultiscaleTerms,
    ),
    "nugget": Method(local=nugget.LocalNugget, overall=nugget.OverallNugget),
    "auto": Method(overall=auto.OverallAuto),
}
LOCAL = {name: method.local for name, method in METHODS.items() if method.local}
OVERALL = {name: method.overall for name, method in METHODS.items() if method.overall}
TERMS = {name: method.terms for name, method in METHODS.items() if method.terms}
