"""What the user stated (a graph, rules or units), and the event system made from it."""
