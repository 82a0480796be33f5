"""What the estimates that maximise a likelihood share."""
