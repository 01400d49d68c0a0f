# FORWARDER
# ruff: noqa
