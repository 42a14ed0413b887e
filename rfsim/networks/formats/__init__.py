"""Files that hold a network for each value of some variables: MDIF, CITI and tables."""
