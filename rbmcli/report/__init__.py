"""Console tables, plots and the HTML page."""
