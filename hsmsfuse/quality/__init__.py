"""Internal. Metrics, the JSON report and the HTML page."""
