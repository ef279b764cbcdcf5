"""The versions that a result depends on."""

VERSION = "0.8.0"  # it rises with every change of a format, the protocol or the random streams


def versions() -> dict[str, str]:
    import platform

    import numpy
    import scipy

    libraries = {"numpy": numpy.__version__, "scipy": scipy.__version__}
    return {"mrip": VERSION, **libraries, "python": platform.python_version()}
