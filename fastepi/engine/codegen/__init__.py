"""Staging: Python that runs once and leaves LLVM vector code behind."""
