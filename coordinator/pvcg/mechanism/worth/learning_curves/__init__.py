"""Learning curves: what further distinct rows would add, judged from trials on small pilots."""
