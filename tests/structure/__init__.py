"""Checks that lib/ keeps to its layers and modules. Each returns a list of complaints."""
