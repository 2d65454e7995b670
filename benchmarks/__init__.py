"""Time, peak memory and accuracy, beside peers in the same run. Needs Linux and an otherwise idle machine."""
