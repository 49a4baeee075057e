"""What a driver raises. Every message names the instrument, its address and what to try."""


class InstrumentError(Exception):
    """An instrument failed, refused a request or gave an answer that cannot be used."""


class NoAnswer(InstrumentError):
    """The link is down, or nothing came back before the deadline."""


class AddressError(ValueError):
    """An address is not of a form that the driver understands."""
