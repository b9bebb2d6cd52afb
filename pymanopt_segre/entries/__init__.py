"""The few sums over observed entries from which every fit is built."""
