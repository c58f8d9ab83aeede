"""Rewrites of followers that let first-order conditions describe them: epigraphs and conic duality."""
