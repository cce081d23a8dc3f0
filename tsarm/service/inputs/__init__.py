"""What comes in: the receiver's messages, its pulse, the host's clocks and chrony's other sources."""
