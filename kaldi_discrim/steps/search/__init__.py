"""The commands that build a graph or search one: make-graph, align, make-denlats and decode."""
