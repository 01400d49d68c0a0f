# FORWARDER
# ruff: noqa
from xhurst.labels.time.spacing import find_rate_change as find_rate_change
from xhurst.labels.time.spacing import describe_step as describe_step
from xhurst.labels.time.spacing import rate_note as rate_note
