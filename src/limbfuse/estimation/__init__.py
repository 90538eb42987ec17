"""The estimators, and the model that they share."""
