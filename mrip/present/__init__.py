"""Results as text, pictures and pages. Knows results by their fields, and imports none."""
