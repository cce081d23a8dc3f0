"""The checks of each epoch and pulse, which decide whether the time server gets a sample."""
