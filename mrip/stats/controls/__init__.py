"""Control variates: terms with a known mean of 0, which take the luck out of an estimate."""
