"""One module for each paper, with its `numbers`, `figures` and `surveys`, and what they share."""
