"""`tsarm serve`: the guard between a live receiver and chrony."""
