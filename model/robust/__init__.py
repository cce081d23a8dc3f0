"""The robust profile. `profile` runs the stages, and each of the other files is one stage."""
