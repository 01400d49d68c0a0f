# FORWARDER
# ruff: noqa
from xhurst.labels.time.spacing import describe_step as describe_step
