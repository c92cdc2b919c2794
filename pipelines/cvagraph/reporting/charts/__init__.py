"""A chart is described once, and drawn either as plain SVG or by Bokeh."""
