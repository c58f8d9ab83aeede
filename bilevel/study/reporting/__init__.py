"""Scores a study's runs, and shows them as tables, figures and a page."""
