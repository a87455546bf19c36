"""What is simulated. A model says what it offers; it knows no estimator's workings."""
