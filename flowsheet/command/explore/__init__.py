"""`flowsheet explore`: a page in the browser on which a plant's values are changed, and its results follow."""
