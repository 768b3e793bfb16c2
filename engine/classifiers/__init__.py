"""Classifiers of feature tables, kept as plain arrays so that they can be stored without pickle."""
