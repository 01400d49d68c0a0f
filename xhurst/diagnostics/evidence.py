# FORWARDER
# ruff: noqa
from typing import Any

Evidence = Any
Finding = Any
