"""What a run says of itself: metrics, JSON, tables and the page."""
