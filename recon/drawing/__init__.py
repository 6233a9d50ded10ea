"""Draws a flowsheet as SVG.

`parts` sorts the variables and sensors by unit and stream, and `labels` words each one's box from the values in `span`.
`layers` and `layout` place the boxes and route the streams. `svg` calls all of these, and writes the picture.
"""
