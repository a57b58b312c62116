"""The cube's encoding and files, staged so that a failure leaves nothing."""
