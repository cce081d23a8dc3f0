"""From what a receiver observed to what each satellite says about its clock."""
