"""Number formats, equations, the model library, networks and quantisation."""
