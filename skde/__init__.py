"""Differential evolution for scikit-learn pipelines, simulators and Ray clusters."""
