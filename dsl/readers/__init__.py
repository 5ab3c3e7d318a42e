"""One reader for each kind of data file. SciPy and openpyxl are imported only when a file needs them."""
