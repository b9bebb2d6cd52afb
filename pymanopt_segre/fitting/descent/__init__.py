"""One run of Pymanopt's optimizer: the loop, its line search, its monitor and bounds."""
