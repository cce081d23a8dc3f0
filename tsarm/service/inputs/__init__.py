"""What comes in: the receiver's messages and pulse, the host's clocks, chrony's other sources."""
