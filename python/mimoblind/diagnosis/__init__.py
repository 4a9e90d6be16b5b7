"""Showing what is in a recording and how a link is doing: levels, losses, advice and the HTML report."""
