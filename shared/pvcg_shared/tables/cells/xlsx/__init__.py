"""Reads the sheets of an xlsx workbook as rows of cells. `workbooks` is the way in."""
