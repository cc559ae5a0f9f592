"""The first step, which turns the bytes of a file into rows of cells under a header."""
