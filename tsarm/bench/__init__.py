"""What each back end costs, on the host and on emulated targets."""
