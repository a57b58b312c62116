"""The HS-MS residual, change detection, and the guide that replaces changed ground."""
