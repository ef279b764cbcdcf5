"""The versions that a result depends on."""

import platform

VERSION = "0.1.0"


def versions() -> dict[str, str]:
    import numpy
    import scipy

    libraries = {"numpy": numpy.__version__, "scipy": scipy.__version__}
    return {"mrip": VERSION, **libraries, "python": platform.python_version()}
