"""The mathematics: the spec, the oscillator, the window QP and the reference trackers."""
