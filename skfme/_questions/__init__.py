"""The functions that answer one question about a model with a table, one file each."""
