"""Text, plots and the HTML page."""
