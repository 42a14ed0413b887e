"""Text, tables and matrices as people save them, and writes that are whole or absent."""
