"""`trend`."""


def trend(data: object) -> None:
    raise NotImplementedError
