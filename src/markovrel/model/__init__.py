"""The state graph, its expressions, and its compiled and stage-expanded forms."""
