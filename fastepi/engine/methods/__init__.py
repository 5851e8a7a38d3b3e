"""Integration methods: each is a table of coefficients, staged by the code of its family."""
