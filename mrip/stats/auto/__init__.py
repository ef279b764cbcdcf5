"""The default method. docs/auto.md gives the reasons for its rules and their measured effect."""
