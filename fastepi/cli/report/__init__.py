"""The HTML page of ``fastepi report``."""
