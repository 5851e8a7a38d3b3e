"""One module for each verb. Each imports what is heavy only when it runs."""
