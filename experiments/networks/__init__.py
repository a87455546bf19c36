"""The Brownian model beside event simulation and the QNA formulas."""
