"""Readers of fault trees. Each gives an ordinary model of units, whose gates are named blocks."""
