"""Sphinx's settings for the site that docs/build.py builds."""

project = "flowsheet"
extensions = ["myst_parser"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False

html_theme = "furo"
html_title = "flowsheet"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
