"""Finds the table in a file, a workbook or a DataFrame, and reads its cells as names and numbers."""
