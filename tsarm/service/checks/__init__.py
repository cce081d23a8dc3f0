"""What judges each epoch and pulse, and decides whether the time server gets a sample."""
