# FORWARDER
# ruff: noqa
from xhurst.labels.results import writable as writable
