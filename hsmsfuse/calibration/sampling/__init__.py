"""Which bands and pixels the estimates rest on."""
