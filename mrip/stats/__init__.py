"""Pure numerics: summaries, warm-up rules, methods and their combination."""
