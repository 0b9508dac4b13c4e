"""Time series from text files, workbooks and MATLAB files."""
