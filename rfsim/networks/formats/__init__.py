"""Networks from any file: Touchstone, MDIF, CITI, tables and matrices. `reader.py` lists the formats."""
