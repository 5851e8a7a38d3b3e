"""Reading and writing SBML. Only `document` and `mathml` import libSBML, which is an extra."""
