"""Eigensolvers and factorisations. They know matrices, not structures."""
