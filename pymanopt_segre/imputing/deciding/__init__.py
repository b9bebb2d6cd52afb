"""What kind of data this is: its variables, orders, period, scale and bounds."""
