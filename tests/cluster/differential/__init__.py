"""Seeded SQL for test_differential.py, and the PostgreSQL server that judges the answers."""
