"""The keys of the design file. The library checks the values that it is given; this checks their form."""
