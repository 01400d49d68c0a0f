"""`compare`."""


def compare(a: object) -> None:
    raise NotImplementedError
