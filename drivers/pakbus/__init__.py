"""PakBus and BMP5 as bytes in and values out, with no I/O. Internal: use `drivers.cr1000`.

The formats are those of Campbell Scientific's "BMP5 Transparent Commands", revision 9/08.
"""

__all__: list[str] = []
