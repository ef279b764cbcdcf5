"""The published methods, as a paragraph on the method names them. docs/methods.md has the works."""

MRIP = "Pawlikowski, Yau and McNickle 1994"
OBM = "Meketon and Schmeiser 1984"
IMPORTANCE = "Hesterberg 1995"
FIELLER = "Fieller 1954"
RECOVERY = "Zou and Donner 2008"
SELECTION = "Kim and Nelson 2001"
GAP = "Hsu 1984"
WILSON = "Wilson 1927"
CONTROLS = (
    "control variates (Lavenberg and Welch 1981), built from the standardised random draws and "
    "fitted by cross-validated ridge regression"
)
# By the package that a search's `versions` name.
OPTIMISERS = {
    "cmaes": "CMA-ES (Hansen and Ostermeier 2001)",
    "optuna": "a tree-structured Parzen estimator (Bergstra et al. 2011), with racing",
}
SCHMIDT = "(Schmidt, Pawlikowski and McNickle 2008)"
METHODS = {
    "auto": "mrip's default method",
    "spectral": "spectral analysis (Heidelberger and Welch 1981)",
    "batch-means": "non-overlapping batch means (Pawlikowski 1990)",
    "obm": f"overlapping batch means ({OBM})",
    "sts": "the area estimator of standardized time series (Schruben 1983)",
    "pca": "principal components (Freeman 1992)",
    "mser5": "batch means after MSER-5 (White 1997)",
    "mser5y": "MSER-5Y (Yousefi 2011)",
    "regenerative": "the regenerative method (Crane and Iglehart 1975)",
    "independent": "the textbook formulas for independent values",
    "m1": f"the mean of squared deviations {SCHMIDT}",
    "m2": f"the difference of two moments {SCHMIDT}",
    "ir": f"one observation from each restart {SCHMIDT}",
    "sp": f"spaced observations {SCHMIDT}",
    "vb": f"vertical batches {SCHMIDT}",
    "bm": f"batch means for the variance {SCHMIDT}",
}
WARMUPS = {
    "auto": "testing the replications' common start for a transient",
    "guarded": "testing each replication's start for a transient",
    "crossings": "counting crossings of the mean (Pawlikowski 1990)",
    "schruben": "crossings of the mean and Schruben's test (Pawlikowski 1990)",
    "mser5": "MSER-5 (White 1997)",
    "mser5y": "MSER-5Y (Yousefi 2011)",
    "mser-llm": "MSER-LLM (Yousefi 2011)",
}
_SPELT = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "simpy": "SimPy", "mesa": "Mesa"}


def spelt(package: str) -> str:
    return _SPELT.get(package, package.replace("_", "-"))
