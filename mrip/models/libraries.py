"""The installed libraries that a model uses, for the record."""

import sys

from mrip.models.survey import ModelSurvey, is_users, module_of

_RECORDED_ANYWAY = ("mrip", "numpy", "scipy")


def library_versions(survey: ModelSurvey) -> dict[str, str]:
    """Also of those that they use in turn, as a published model uses SimPy."""
    direct = set(filter(_is_a_library, survey.modules()))
    loaded = (sys.modules[name] for name in direct & sys.modules.keys())
    used = {module_of(each) for module in loaded for each in list(vars(module).values())}
    packages = {name.partition(".")[0] for name in direct | set(filter(_is_a_library, used))}
    versions = {package: _version_of(package) for package in sorted(packages)}
    return {package: version for package, version in versions.items() if version}


def _is_a_library(module: str) -> bool:
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names or package in _RECORDED_ANYWAY:
        return False
    if not package or package.startswith("_"):
        return False
    return not (sys.modules.get(module) and is_users(sys.modules[module]))


def _version_of(package: str) -> str:
    if isinstance(version := vars(sys.modules.get(package, sys)).get("__version__"), str):
        return version
    from importlib import metadata  # which is slow to load

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""
