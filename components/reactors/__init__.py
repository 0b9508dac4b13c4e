"""Mixed volumes in which a medium reacts, their aeration, and the splitter that divides their streams."""
