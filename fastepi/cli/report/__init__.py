"""``fastepi report``: sections as a neutral document, and its writers for HTML and LaTeX."""
