"""Where the data of a system come from: runs, replications or a file. No statistics."""
