"""What experiments return, and how it is shown: as text, HTML, pictures and CSV."""
