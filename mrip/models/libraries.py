"""The installed libraries that a model uses, for the record."""

import sys
from collections.abc import Iterable

from mrip.models.survey import ModelSurvey, is_users, module_of

_RECORDED_ANYWAY = ("mrip", "numpy", "scipy")


def library_versions(survey: ModelSurvey) -> dict[str, str]:
    """Also of those that they use in turn, as a published model uses SimPy."""
    direct = _installed(survey.modules())
    used = (module_of(each) for name in direct for each in list(vars(sys.modules[name]).values()))
    packages = {name.partition(".")[0] for name in direct | _installed(used)}
    versions = {package: _version_of(package) for package in sorted(packages)}
    return {package: version for package, version in versions.items() if version}


def _installed(modules: Iterable[str]) -> set[str]:
    found = set()
    for name in set(modules) & sys.modules.keys():
        package = name.partition(".")[0]
        is_known = package in sys.stdlib_module_names or package in _RECORDED_ANYWAY
        if not (is_known or package.startswith("_") or is_users(sys.modules[name])):
            found.add(name)
    return found


def _version_of(package: str) -> str:
    if isinstance(version := vars(sys.modules.get(package, sys)).get("__version__"), str):
        return version
    from importlib import metadata  # which is slow to load

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""
