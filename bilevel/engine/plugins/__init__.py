"""Finds strategies and problems by name, and asks each strategy how well it suits a problem."""
