"""Array in, array out: elimination, propagation, inversion and quadrature."""
